"""Basel's asset classes, in their usual spellings."""

import re

from creditbayes.data.columns.names import key

_SPELLINGS = {
    "corporate": "corporate corp largecorporate generalcorporate othercorporate corporateother "
    "corporateloan sme smecorporate corporatesme",
    "sovereign": "sovereign government centralgovernment centralgovernmentsandcentralbank",
    "bank": "bank institution financialinstitution",
    "hvcre": "hvcre highvolatilitycommercialrealestate highvolatilitycre",
    "residential_mortgage": "residentialmortgage mortgage residential retailmortgage rre "
    "residentialrealestate retailresidentialmortgage homeloan",
    "qualifying_revolving": "qualifyingrevolving qrre qrr qualifyingrevolvingretail "
    "retailqualifyingrevolving qualifyingrevolvingretailexposure card creditcard",
    "other_retail": "otherretail retailother consumer consumerloan personalloan "
    "retailsme smeretail",
}
_CLASSES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}


def asset_class(text: str) -> str:
    """The class that a name stands for. An unknown one stays as it is."""
    return _CLASSES.get(re.sub("s$", "", key(text)), text)
