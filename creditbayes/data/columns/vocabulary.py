"""The names that analysts give to columns, without case, accents and punctuation.

Each of our names has groups of synonyms. An earlier group wins over a later one; two columns in the
same group are ambiguous.
"""

USUAL = {
    "period": (
        "period",
        "date observationdate reportingdate reportdate asofdate asof snapshotdate snapshot "
        "cohortdate periodend timeperiod yearquarter yearqtr yearmonth yyyymm datum",
        "month monthend monat maand mois mes",
        "quarter qtr quarterend quartal kwartaal trimestre",
        "half halfyear semester halbjahr halfjaar semestre",
        "year yr fiscalyear fy cohortyear observationyear calendaryear jahr annee rok ano",
        "jaar boekjaar geschaftsjahr geschaeftsjahr exercice ejercicio anio",
        "time cohort",
        "periode periodo fecha stichtag peildatum zeitraum",
    ),
    "bucket": (
        "bucket",
        "rating grade ratinggrade ratingclass riskgrade riskclass creditrating internalrating "
        "ratingcategory ratingbucket riskbucket riskrating",
        "pool class segment band scoreband category",
    ),
    "obligors": (
        "obligors",
        "obligor issuers borrowers firms companies counterparties accounts loans customers "
        "cohortsize atrisk n",
        "count total size observations",
    ),
    "defaults": (
        "defaults",
        "default defaulted defaulters defaultedobligors defaultedloans defaultedissuers "
        "newdefaults defaultflag defaultindicator isdefault indefault ndef d",
        "bad bads badflag",
    ),
    "default_rate": (
        "defaultrate",
        "defaultrates odf odr dr observeddefaultrate observeddefaultfrequency defaultfrequency "
        "annualdefaultrate",
        "delinquencyrate delinquency",
    ),
    "lgd": ("lgd", "lossgivendefault meanlgd averagelgd avglgd", "severity lossseverity"),
    "house_price": ("houseprice", "houseprices housepriceindex hpi"),
    "loan_id": (
        "loanid",
        "loan loanno loannumber loanref facilityid accountid accountnumber contractid exposureid",
        "id",
        "obligorid borrowerid customerid",
    ),
    "exposure": (
        "exposure",
        "ead exposureatdefault exposureamount",
        "balance currentbalance outstanding outstandingbalance",
        "amount loanamount principal notional",
    ),
    "maturity": (
        "maturity",
        "effectivematurity remainingmaturity residualmaturity maturityyears maturitymonths",
    ),
}

# Names that count only where the usual ones leave a table unreadable.
FURTHER = {
    "bucket": (
        "ratingklasse ratingstufe ratingnote bonitat bonitaet bonitatsklasse bonitaetsklasse "
        "risikoklasse risicoklasse ratingcategorie kredietrating notation cote classederisque "
        "classedenotation calificacion calificacioncrediticia grado nivelderiesgo masterscale "
        "pdband pdclass pdbucket pdpool ratings grades",
        "klasse classe clase categorie kategorie categoria segmento",
        "rowlabels zeilenbeschriftungen rijlabels etiquettesdelignes etiquetasdefila",
    ),
    "obligors": (
        "clients debtors names entities banks sovereigns corporates institutions facilities "
        "contracts mortgages exposures population kunden kreditnehmer schuldner kredite konten "
        "vertrage unternehmen emittenten klanten debiteuren leningen kredietnemers tegenpartijen "
        "rekeningen bedrijven emprunteurs debiteurs contreparties prets entreprises dossiers "
        "emetteurs effectif effectifs clientes deudores prestatarios acreditados prestamos "
        "empresas operaciones contratos emisores",
        "cnt freq frequency nobs obs number anzahl aantal nombre numero bestand totaal gesamt",
    ),
    "survivors": (
        "performing nondefault nondefaults nondefaulted notdefaulted nodefault nondefaulters "
        "survivors survived good goods lebend nichtausgefallen gezond presterend sains sanos",
    ),
    "defaults": (
        "def defs dflt dflts ausfall ausfalle ausfaelle ausgefallen ausgefallene kreditausfalle "
        "wanbetaling wanbetalingen wanbetalers defaut defauts defaillance defaillances defaillants "
        "incumplimiento incumplimientos impago impagos incumplidos fallidos nonperforming",
    ),
    "default_rate": (
        "ausfallrate ausfallquote defaultquote defaultratio wanbetalingspercentage "
        "defaultpercentage wanbetalingsgraad tauxdedefaut tauxdefaut tauxdedefaillance "
        "tasadeincumplimiento tasadeimpago tasadedefault",
    ),
    "exposure": (
        "saldo betrag kreditbetrag obligo restschuld bedrag uitstaand hoofdsom encours montant "
        "exposition exposicion importe",
    ),
    "maturity": (
        "restlaufzeit restlooptijd resterendelooptijd maturite dureeresiduelle plazoresidual",
    ),
}

#: Words that may stand before the name of a count, joined to it or not.
COUNT_PREFIXES = (
    "sumof sum cnt count aantal anzahlder anzahlvon anzahl anz nombrede nombred nombre nbde nbre "
    "numerode node summevon somvan sommede sumade"
)
_OF_COUNTS = (
    "number no nr num n cnt count sum total of the at in on during start beginning opening bop boy "
    "year period observed new rated active aantal anzahl nombre numero de d der des van en im jahr"
)
_OF_AMOUNTS = "amount amt balance volume value exposure ead"
#: Words that qualify a name and leave its meaning alone.
QUALIFIERS = {
    "bucket": "pd risk credit internal interne interna external master scale class band group code "
    "category obligor borrower customer client current start opening initial at of year final "
    "s p sp moody moodys fitch",
    "obligors": f"{_OF_COUNTS} {_OF_AMOUNTS} performing",
    "survivors": f"{_OF_COUNTS} loans obligors borrowers accounts customers",
    "defaults": f"{_OF_COUNTS} {_OF_AMOUNTS} "
    "flag ind indicator status event events 12m 1y loans "
    "obligors borrowers accounts customers clients firms kunden kredite klanten clientes "
    "kennzeichen",
    "default_rate": "12m 1y sum average of "
    "observed realised realized actual historical annual yearly in",
    "exposure": "sum of total in",
    "maturity": "in remaining residual",
}

# Columns that are used only where they fit, so their names do not decide a table's shape.
PLAIN_SECTORS = "sector industry sectors industries industrysector sectorname industryname"
OPTIONAL = {
    "sector": (
        "sector",
        PLAIN_SECTORS,
        "sectorcode industrycode industrygroup nace nacecode naics sic gics branche sektor secteur "
        "bedrijfstak industrie industria",
        "segment segmento businessline businesssegment assetclass exposureclass portfolio",
        "region regio country geography",
        "pool",
    ),
    "borrower": (
        "borrower",
        "borrowerid obligorid customerid counterpartyid clientid borrowerno obligorno customerno "
        "customernumber",
        "obligor customer counterparty client issuer debtor kreditnehmer kunde klant emprunteur "
        "cliente",
        "borrowername obligorname customername counterpartyname clientname",
    ),
    "pd": (
        "pd",
        "probabilityofdefault defaultprobability pd1y 1ypd pd12m 12mpd 12monthpd oneyearpd "
        "1yearpd annualpd ausfallwahrscheinlichkeit",
    ),
    "interest_rate": (
        "eir effectiveinterestrate effectiverate effektivzins",
        "interestrate",
        "intrate annualinterestrate coupon couponrate apr zinssatz rentepercentage tauxdinteret "
        "tipodeinteres",
    ),
    "undrawn": (
        "undrawn",
        "undrawnamount undrawnbalance undrawncommitment undrawnlimit undrawnexposure unusedlimit "
        "unusedcommitment unfunded unfundedcommitment",
    ),
    "asset_class": (
        "assetclass",
        "exposureclass baselclass baselassetclass irbclass irbassetclass forderungsklasse",
    ),
    "turnover": (
        "turnover",
        "annualturnover annualsales umsatz jahresumsatz omzet jaaromzet chiffredaffaires",
    ),
    "large_financial": ("largefinancial", "largefinancialinstitution largefinancialsectorentity"),
    "ccf": ("ccf", "creditconversionfactor conversionfactor"),
    "payments_per_year": (
        "paymentsperyear",
        "paymentfrequency repaymentfrequency instalmentsperyear installmentsperyear",
    ),
    "maturity_date": (
        "maturitydate",
        "finalmaturitydate contractualmaturitydate enddate expirydate falligkeitsdatum einddatum",
    ),
    "currency": (
        "currency ccy curr currencycode loancurrency wahrung waehrung valuta devise moneda divisa",
    ),
    "stage": ("stage", "ifrs9stage ifrsstage eclstage impairmentstage stageifrs9 staging stufe"),
    "amortisation": (
        "amortisation amortization",
        "amortisationtype amortizationtype amortisationprofile amortizationprofile repayment "
        "repaymenttype repaymentprofile repaymentmethod tilgungsart",
    ),
}
