"""What a column can mean. Each role is described once, and the manual's tables are made from it."""

from math import inf
from typing import Literal, NamedTuple


class Quantity(NamedTuple):
    """Plausible values in our own unit: fractions, years, or for a turnover millions."""

    kind: Literal["share", "time", "money", "count"]
    limits: tuple[float, float] = (0, inf)
    #: Where the median of a column lies.
    typical: tuple[float, float] = (0, inf)
    #: How many of the commonest other unit make one of ours, and a median that rules ours out.
    other: int = 1
    other_above: float = inf


class Role(NamedTuple):
    """Names have no case, accents or punctuation. Of their groups, parted by |, the first wins."""

    holds: str
    names: str = ""
    #: Names that count only where the role would stay empty.
    further: str = ""
    #: Words that may stand beside a name and leave its meaning alone.
    qualifiers: str = ""
    #: A pattern for words by which any other heading speaks of the role.
    words: str = ""
    quantity: Quantity | None = None
    #: A pattern for a cell that shows the role, whatever the heading.
    cells: str = ""
    #: What holds without the column.
    default: str = ""
    #: The role whose unit is evidence for this one's.
    like: str = ""
    #: The roles by which its values may rightly differ a hundredfold.
    varies_with: str = ""


_COUNT = Quantity("count")
_AMOUNT = Quantity("money")
_SEVERITY = Quantity("share", (0, 1), (0.02, 1), other=100, other_above=2)
_OF_COUNTS = """number no nr num n cnt count sum total of the at in on during start beginning
    opening bop boy year period observed new rated active aantal anzahl nombre numero de d der des
    van en im jahr"""
_OF_AMOUNTS = "amount amt balance volume value exposure ead"
_COUNTED = "loans|obligors|borrowers|accounts|customers|facilities|contracts"
_OF_STATES = "(?:rating|grade|state|class|bucket|of|at|year|period)"
_STATE = f"^(?:{_OF_STATES} )*(?:{{}})(?: {_OF_STATES})*$(?<!year)(?<!period)"
#: Words that may stand before the name of a count, joined to it or not.
COUNT_PREFIXES = """sumof sum cnt count aantal anzahlder anzahlvon anzahl anz nombrede nombred
    nombre nbde nbre numerode node summevon somvan sommede sumade numberof number noof num n"""
PIVOT_LABELS = "rowlabels zeilenbeschriftungen rijlabels etiquettesdelignes etiquetasdefila"
PLAIN_SECTORS = "sector industry sectors industries industrysector sectorname industryname"
REPORTING = r"report\w*|as of|asof|snapshot|cut ?off|stichtag|peildatum"
CLOSED = (
    r"(?:fully |early )?(?:re|pre)?paid|(?:writ(?:ten|e)|charged?).?offs?|closed(?!.end)|w/?o|sold|"
    r"settled|matured|cancell?ed|redeemed|terminated|inactive|liquidated|derecogni[sz]ed|getilgt|"
    r"abgeschrieben|afgelost"
)
OPEN = "active|open|live"

#: A heading has at most one of these roles, and they decide a table's shape.
MAIN = {
    "period": Role(
        "A year, a half-year, a quarter or a month. A year and its part may be in two columns",
        """period | date observationdate reportingdate reportdate asofdate asof snapshotdate
        snapshot cohortdate periodend timeperiod yearquarter yearqtr yearmonth yyyymm datum |
        month monthend monat maand mois mes | quarter qtr quarterend quartal kwartaal trimestre |
        half halfyear semester halbjahr halfjaar semestre | year yr fiscalyear fy cohortyear
        observationyear calendaryear jahr annee rok ano | jaar boekjaar geschaftsjahr
        geschaeftsjahr exercice ejercicio anio | time cohort | periode periodo fecha stichtag
        peildatum zeitraum""",
        words="period|year|yr|quarter|qtr|month|date|time|t",
    ),
    "bucket": Role(
        "A grade or a pool",
        """bucket | rating grade ratinggrade ratingclass riskgrade riskclass creditrating
        internalrating ratingcategory ratingbucket riskbucket riskrating | pool class segment band
        scoreband category""",
        f"""ratingklasse ratingstufe ratingnote bonitat bonitaet bonitatsklasse bonitaetsklasse
        risikoklasse risicoklasse ratingcategorie kredietrating notation cote classederisque
        classedenotation calificacion calificacioncrediticia grado nivelderiesgo masterscale pdband
        pdclass pdbucket pdpool ratings grades | klasse classe clase categorie kategorie categoria
        segmento | {PIVOT_LABELS}""",
        """pd risk credit internal interne interna external master scale class band group code
        category obligor borrower customer client current start opening initial at of year final s p
        sp moody moodys fitch""",
        words=r"\w*ratings?|\w*grades?|masterscale|(?:score|risk) ?(?:group|band|class|tier|level)",
        default="One bucket",
    ),
    "obligors": Role(
        "Those at risk at the period's start",
        """obligors | obligor issuers borrowers firms companies counterparties accounts loans
        customers cohortsize atrisk n | count total size observations""",
        """clients debtors names entities banks sovereigns corporates institutions facilities
        contracts mortgages exposures population kunden kreditnehmer schuldner kredite konten
        vertrage unternehmen emittenten klanten debiteuren leningen kredietnemers tegenpartijen
        rekeningen bedrijven emprunteurs debiteurs contreparties prets entreprises dossiers
        emetteurs effectif effectifs clientes deudores prestatarios acreditados prestamos empresas
        operaciones contratos emisores | cnt freq frequency nobs obs number anzahl aantal nombre
        numero bestand totaal gesamt""",
        f"{_OF_COUNTS} {_OF_AMOUNTS} performing",
        f"(?:number|no|nr|count|n|num)(?: of)? (?:{_COUNTED})|(?:{_COUNTED})(?: count)?$|^count$",
        _COUNT,
        default="Each row is one loan",
    ),
    "survivors": Role(
        "Those who did not default. The obligors are these plus the defaults",
        further="""performing nondefault nondefaults nondefaulted notdefaulted nodefault
        nondefaulters survivors survived good goods lebend nichtausgefallen gezond presterend sains
        sanos""",
        qualifiers=f"{_OF_COUNTS} loans obligors borrowers accounts customers",
        quantity=_COUNT,
    ),
    "defaults": Role(
        "The period's new defaults, or one loan's flag",
        """defaults | default defaulted defaulters defaultedobligors defaultedloans defaultedissuers
        newdefaults defaultflag defaultindicator isdefault indefault ndef d | bad bads badflag""",
        """def defs dflt dflts ausfall ausfalle ausfaelle ausgefallen ausgefallene kreditausfalle
        wanbetaling wanbetalingen wanbetalers defaut defauts defaillance defaillances defaillants
        incumplimiento incumplimientos impago impagos incumplidos fallidos nonperforming""",
        f"""{_OF_COUNTS} {_OF_AMOUNTS} flag ind indicator status event events 12m 1y loans obligors
        borrowers accounts customers clients firms kunden kredite klanten clientes kennzeichen""",
        r"default\w*|npl|npe|arrears|delinq\w*|bad|(?:write|charge) ?offs?|past due|fail\w*",
        _COUNT,
        cells="default(?:ed)?",
    ),
    "default_rate": Role(
        "The share that defaulted",
        """defaultrate | defaultrates odf odr dr observeddefaultrate observeddefaultfrequency
        defaultfrequency annualdefaultrate | delinquencyrate delinquency""",
        """ausfallrate ausfallquote defaultquote defaultratio wanbetalingspercentage
        defaultpercentage wanbetalingsgraad tauxdedefaut tauxdefaut tauxdedefaillance
        tasadeincumplimiento tasadeimpago tasadedefault""",
        "12m 1y sum average of observed realised realized actual historical annual yearly in",
        r"\w*(?:default|delinquen|ausfall|wanbetaling|defaut|incumplimiento)\w*",
        Quantity("share", (0, 1), (2e-4, 0.05), other=100, other_above=0.2),
        like="lgd",
        varies_with="sector asset_class bucket",
    ),
    "lgd": Role(
        "The loss given default",
        "lgd | lossgivendefault meanlgd averagelgd avglgd | severity lossseverity",
        words="lgd|loss given",
        quantity=_SEVERITY,
    ),
    "house_price": Role("An index of house prices", "houseprice | houseprices housepriceindex hpi"),
    "loan_id": Role(
        "What tells the loans apart",
        """loanid | loan loanno loannumber loanref facilityid accountid accountnumber contractid
        exposureid | id | obligorid borrowerid customerid""",
        words=r"(?:loan|facility|account|contract|deal) (id\w*|n[or]|(sequence )?number|ref\w*)",
        default="The table's index, or the row's number",
    ),
    "exposure": Role(
        "The amount, in any one currency and scale",
        """exposure | ead exposureatdefault exposureamount | balance currentbalance outstanding
        outstandingbalance | amount loanamount principal notional | drawnbalance drawnamount""",
        """saldo betrag kreditbetrag obligo restschuld bedrag uitstaand hoofdsom encours montant
        exposition exposicion importe""",
        "sum of total in",
        "exposure|ead|balance|outstanding|upb|carrying|principal|drawn",
        _AMOUNT,
        varies_with="sector asset_class",
    ),
    "maturity": Role(
        "The time left. A performing loan past its maturity has 0, with a warning",
        """maturity | effectivematurity remainingmaturity residualmaturity maturityyears
        maturitymonths""",
        """restlaufzeit restlooptijd resterendelooptijd maturite dureeresiduelle plazoresidual |
        remainingterm residualterm termremaining remainingtenor remaininglife tomaturity""",
        "in remaining residual time",
        r"maturit(y|ies)|term|tenor|\w*laufzeit|\w*looptijd|remaining (?:life|months|years)|"
        "(?:months|years) (?:remaining|left)",
        Quantity("time", (-inf, 100), (0.5, 30), other=12),
    ),
}
#: These are used only where they fit, so a heading may have one of them beside a main role.
OPTIONAL = {
    "stage": Role(
        "1, 2 or 3. A default flag that `columns` names gives 3. Days past due give 2 above 30 and "
        "3 from 90, as IFRS 9 presumes in 5.5.11 and B5.5.37",
        "stage | ifrs9stage ifrsstage eclstage impairmentstage stageifrs9 staging stufe",
        words=r"stage|stufe|staging|dpd|past due|overdue|in arrears|arrears days|"
        r"npl|npe|non ?performing|"
        r"impaired|^(?:is |in )?default(?:ed)?(?: (?:flag|ind\w*|status))?$",
        cells=r"stage ?[123]|default(?:ed)?|non.?performing|np[le]|poci",
        default="Stage 1",
    ),
    "status": Role(
        "Only if `columns` names it: loans that are repaid, written off or closed are left out",
        words=f"^(?:is |loan |account )?(?:{CLOSED}|{OPEN})(?: flag| ind\\w*)?$",
        cells=rf"(?:{CLOSED})\b.*",
        default="Every loan is open",
    ),
    "sector": Role(
        "A sector, or a bank's portfolio",
        f"""sector | {PLAIN_SECTORS} | sectorcode industrycode industrygroup nace nacecode naics sic
        gics branche sektor secteur bedrijfstak industrie industria | segment segmento businessline
        businesssegment assetclass exposureclass portfolio | region regio country geography |
        pool""",
    ),
    "borrower": Role(
        "Who may have several loans. `N/A` and the like name no one",
        """borrower | borrowerid obligorid customerid counterpartyid clientid borrowerno obligorno
        customerno customernumber | obligor customer counterparty client issuer debtor kreditnehmer
        kunde klant emprunteur cliente | borrowername obligorname customername counterpartyname
        clientname""",
        default="Each loan defaults on its own",
    ),
    "pd": Role(
        "The loan's own one-year PD",
        """pd | probabilityofdefault defaultprobability pd1y 1ypd pd12m 12mpd 12monthpd oneyearpd
        1yearpd annualpd ausfallwahrscheinlichkeit""",
        words="pd|probability of default",
        quantity=Quantity("share", (0, 1), (1e-4, 0.2), other=100, other_above=0.2),
        default="Its grade's",
        like="lgd",
        varies_with="sector asset_class bucket",
    ),
    "interest_rate": Role(
        "The effective yearly rate",
        """eir effectiveinterestrate effectiverate effektivzins | interestrate | intrate
        annualinterestrate coupon couponrate apr zinssatz rentepercentage tauxdinteret
        tipodeinteres""",
        words="interest rate|eir|coupon",
        quantity=Quantity("share", (-0.05, 1), (0.002, 0.2), other=100, other_above=0.2),
        default="0",
    ),
    "amortisation": Role(
        "`bullet`, `linear` or `annuity`",
        """amortisation amortization | amortisationtype amortizationtype amortisationprofile
        amortizationprofile repayment repaymenttype repaymentprofile repaymentmethod tilgungsart""",
        words=r"amorti[sz]\w*|repayment",
        default="`bullet`",
    ),
    "payments_per_year": Role(
        "A whole number, or a word such as `monthly`",
        "paymentsperyear | paymentfrequency repaymentfrequency instalmentsperyear "
        "installmentsperyear",
    ),
    "undrawn": Role(
        "An amount. Every output uses `exposure` + `ccf` × `undrawn`, but an `EAD` includes it",
        """undrawn | undrawnamount undrawnbalance undrawncommitment undrawnlimit undrawnexposure
        unusedlimit unusedcommitment unfunded unfundedcommitment""",
        qualifiers="in",
        words="undrawn|unfunded|unutili[sz]ed|off balance",
        quantity=_AMOUNT,
        varies_with="sector asset_class",
        default="0",
    ),
    "ccf": Role(
        "The credit conversion factor",
        "ccf | creditconversionfactor conversionfactor",
        quantity=_SEVERITY,
        default="The undrawn amount is left out, with a warning",
    ),
    "asset_class": Role(
        "Basel's class, as in `Corporates - SME` or `QRRE`. It serves as a missing `sector` too",
        "assetclass | exposureclass baselclass baselassetclass irbclass irbassetclass "
        "forderungsklasse",
        words="(?:asset|exposure|basel|irb|corep) class",
    ),
    "turnover": Role(
        "A corporate's annual sales in euros, for the SME adjustment",
        """turnover | annualturnover annualsales umsatz jahresumsatz omzet jaaromzet
        chiffredaffaires""",
        qualifiers="in",
        words="turnover",
        quantity=Quantity("money", typical=(0.1, 1000), other=1000, other_above=499_999),
        default="No adjustment",
        like="exposure",
    ),
    "large_financial": Role(
        "Yes or no, for Basel's multiplier on a large or unregulated financial institution",
        "largefinancial | largefinancialinstitution largefinancialsectorentity",
        default="No",
    ),
    "maturity_date": Role(
        "Serves for a missing `maturity`, by the day count 30/360 from the reporting date",
        """maturitydate | finalmaturitydate contractualmaturitydate enddate expirydate
        falligkeitsdatum einddatum""",
    ),
    "as_of": Role(
        "The reporting date, which dates every figure",
        words=rf"{REPORTING}|period|(?:data|ref\w*) date",
    ),
    "currency": Role(
        "The currency of a loan's amounts. It is only checked",
        "currency ccy curr currencycode loancurrency wahrung waehrung valuta devise moneda divisa",
    ),
    "from": Role(
        "The grade at the start",
        words=_STATE.format("from|start|initial|begin|beginning|opening|previous|prior|old|origin"),
    ),
    "to": Role(
        "The state at the end",
        words=_STATE.format("to|end|final|closing|next|new|current|destination"),
    ),
}
ROLES = MAIN | OPTIONAL
QUANTITIES = {name: role.quantity for name, role in ROLES.items() if role.quantity}
