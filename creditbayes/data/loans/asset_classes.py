"""Basel's asset classes, in their usual spellings and as the EU's reporting templates name them."""

import re

from creditbayes.data.columns.names import key

_SPELLINGS = {
    "hvcre": "hvcre|highvolatility(?:commercialrealestate|cre)",
    "corporate": "corp|(?:large|general|other|sme)?corporate|sme|speciali[sz]edlending|corporates?"
    "(?:ofwhich)?(?:other|loan|(?:non)?sme|general|large(?:corporate)?|speciali[sz]edlending)",
    "sovereign": "sovereign|government|centralgovernments?(?:(?:and|or)centralbank)?",
    "bank": "bank|(?:financial)?institution",
    "residential_mortgage": "(?:retail)?(?:residential)?mortgage|residential(?:realestate)?|rre|"
    "homeloan|retail(?:sme|nonsme)?securedby(?:residential)?"
    "(?:immovable|realestate)(?!.*commercial).*",
    "qualifying_revolving": "(?:retail)?qualifyingrevolving(?:retail(?:exposure)?)?|qrre?|"
    "(?:credit)?card",
    "other_retail": "(?:otherretail|retailother)(?:(?:non)?sme)?|consumer(?:loan)?|personalloan|"
    "retailsme|smeretail",
}


def asset_class(text: str) -> str:
    """The class that a name stands for. An unknown one stays as it is."""
    singular = key(text).removesuffix("s")
    return next((name for name, form in _SPELLINGS.items() if re.fullmatch(form, singular)), text)
