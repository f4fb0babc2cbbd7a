"""What people write for yes, no and nothing, as patterns that ignore case."""

GAP = r"|na|n/a|n\.a\.|nan|<na>|#n/a|null|\.|-|--|\x{2013}|\x{2014}"
YES = "yes|y|true|t|present|presence|detected|seen|found|observed"
NO = "no|n|false|f|absent|absence|undetected|not[ _-]?(?:detected|seen|found|observed)"
# What else a record's status may say, beside YES and NO.
PRESENT = (
    "x|pr[eé]sente?|anwesend|aanwezig|positive|heard|visual|aural|calls?|song|tracks?|scats?|signs?"
    "|common|irregular|rare|abundant|frequent|occasional|correct|valid|confirmed|accepted|verified"
)
REJECTED = (
    "none|excluded|negative|ausente|absente|incorrect|invalid|rejected|wrong|false[ _]positive"
)
NO_VISIT = (
    r"(?:not?|un)[ _-]?(?:survey(?:ed)?|visit(?:ed)?|sampl(?:e|ed)|checked|searched|monitored)"
    r"|no[ _]?(?:data|access)|not[ _]?done|inaccessible|missing|missed|skipped|cancell?ed"
)
# These could also be "not seen", so the reader says how it took them.
SHORT_NO_VISIT = r"n[./]?[sv]\.?"
OUT_OF = r"(\d{1,9}) ?(?:/|of|out of) ?(\d{1,9})"
MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    "sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
PART_OF_YEAR = f"{MONTH}|spring|summer|autumn|fall|winter|early|mid|late"
YEAR = r"(?:1[89]|2[01])\d\d"
