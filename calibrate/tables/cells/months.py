"""The names of months: in English, French, Portuguese and Spanish, and in the Ethiopian and Nepali calendars."""

import re

from calibrate.tables.cells.words import folded

GREGORIAN = (
    "january janvier janeiro enero",
    "february fevrier fevereiro febrero",
    "march mars marco marzo",
    "april avril abril",
    "may mai maio mayo",
    "june juin junho junio",
    "july juillet julho julio",
    "august aout agosto",
    "september septembre setembro septiembre setiembre",
    "october octobre outubro octubre",
    "november novembre novembro noviembre",
    "december decembre dezembro diciembre",
)
OTHER_CALENDARS = {
    "ethiopian": (
        "meskerem meskeram mesikerem መስከረም",
        "tikimt tikemt tikemet tikimit tekemt tekemet tiqimt teqemt ጥቅምት",
        "hidar hedar ህዳር ኅዳር ሕዳር",
        "tahsas tahesas tahisas tahsass tahissas ታህሳስ ታኅሣሥ ታህሣሥ",
        "tir ter tirr ጥር",
        "yekatit yakatit የካቲት",
        "megabit magabit መጋቢት",
        "miazia miyazya miyazia miaziya miyaziya miazya ሚያዝያ ሚያዚያ",
        "ginbot genbot ግንቦት",
        "sene senie ሰኔ",
        "hamle hamile hamlie ሐምሌ ሀምሌ",
        "nehase nehasse nehassie nehasie ነሐሴ ነሀሴ",
        "pagume pagumen pagumie puagme ጳጉሜ ጳጉሜን",
    ),
    "nepali": (
        "baisakh baishakh baisak vaishakh बैशाख वैशाख",
        "jestha jeth jeshtha jyestha jyeshtha जेठ ज्येष्ठ जेष्ठ",
        "ashadh asar ashar asadh ashad aashadh असार आषाढ",
        "shrawan shravan srawan saun sawan साउन श्रावण",
        "bhadra bhadau भदौ भाद्र",
        "ashwin asoj aswin ashoj असोज आश्विन",
        "kartik kartika कात्तिक कार्तिक",
        "mangsir mangshir mansir marga मंसिर मङ्सिर",
        "poush paush push pus पुस पौष पुष",
        "magh माघ",
        "falgun phalgun fagun फागुन फाल्गुन",
        "chaitra chait चैत चैत्र",
    ),
}
# Any abbreviation of three letters or more, but for one that French June and July share, and one that is a word.
MONTHS = {
    name[:length]: number
    for number, names in enumerate(GREGORIAN, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] not in ("jui", "fever")
}
# Only these contractions are known everywhere, since others, such as SPR and SMR, are common headings.
MONTHS |= {"jany": 1, "feby": 2, "mch": 3, "apl": 4, "jne": 6, "jly": 7, "augt": 8, "spt": 9, "pagume": 13}
ENGLISH = (*(names.split()[0] for names in GREGORIAN), "pagume")
OTHER_MONTHS = {
    folded(name): (system, ENGLISH[at])
    for system, months in OTHER_CALENDARS.items()
    for at, names in enumerate(months)
    for name in names.split()
}
ERAS = dict.fromkeys(("ec", "e.c", "efy", "ethiopian"), "ethiopian") | dict.fromkeys(("bs", "b.s", "nepali"), "nepali")
WORD = re.compile(r"[eb]\.[cs]\b|[^\s\d/.,_()-]+")
DEVANAGARI_DIGITS = str.maketrans("०१२३४५६७८९", "0123456789")


def in_english(text: str) -> tuple[str, str]:
    """Folded text with the English month of the same number for one of another calendar, and that calendar."""
    systems = [""]

    def replaced(word: re.Match[str]) -> str:
        if word[0] in ERAS:
            systems.append(ERAS[word[0]])
            return "fy" if word[0] == "efy" else ""
        if word[0] not in OTHER_MONTHS:
            return word[0]
        system, name = OTHER_MONTHS[word[0]]
        systems.append(system)
        return f" {name} "

    return WORD.sub(replaced, text.translate(DEVANAGARI_DIGITS)).strip(), systems[-1]


def spelled_out(text: str) -> str:
    """Text in which any contraction that can mean only one month, such as 'Nvr', is that month's name."""

    def replaced(word: re.Match[str]) -> str:
        letters = re.compile(".*".join(word[0]))
        fitting = [name for name in ENGLISH[:12] if letters.match(name)]
        return fitting[0] if len(fitting) == 1 else word[0]

    return re.sub(r"(?<![a-z])[a-z]{3,6}(?![a-z])", replaced, folded(text))
