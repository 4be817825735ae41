"""The codes of errors, warnings and findings. Programs read a code, and people read the sentence beside it."""

from enum import StrEnum, auto


class Code(StrEnum):
    """The kind of an error, a warning or a finding.

    Each member is equal to its own name in lower case, which is how `summary.json` writes it. A code keeps its meaning
    in later releases, whereas the sentence beside it may be reworded. docs/codes.md explains each one.

    Examples
    --------
    >>> calibrate.Code.NOT_CONVERGED == "not_converged"
    True
    """

    # Files and folders
    UNREADABLE_FILE = auto()
    MALFORMED_FILE = auto()
    DAMAGED_RESULT = auto()
    NEWER_FORMAT = auto()
    CANNOT_WRITE = auto()
    WOULD_OVERWRITE = auto()
    FOLDER_IN_USE = auto()
    CANNOT_RESUME = auto()
    OTHER_VERSIONS = auto()
    WORKER_FAILED = auto()

    # Keys, options and expressions
    UNKNOWN_KEY = auto()
    MISSING_KEY = auto()
    BAD_VALUE = auto()
    CONFLICTING_KEYS = auto()
    UNKNOWN_NAME = auto()
    BAD_NAME = auto()
    UNUSED_NAME = auto()
    BAD_EXPRESSION = auto()
    CIRCULAR_DEFINITION = auto()
    BAD_PRIOR = auto()
    BAD_TIME = auto()
    OVER_LIMIT = auto()
    NOT_APPLICABLE = auto()
    UNSUPPORTED = auto()

    # Tables that are refused
    AMBIGUOUS_TABLE = auto()
    BAD_LAYOUT = auto()
    BAD_PERIOD = auto()
    REPEATED_PERIOD = auto()
    BAD_NUMBER = auto()
    TOO_LITTLE_DATA = auto()
    IMPOSSIBLE_DATA = auto()
    MISMATCHED_DATA = auto()

    # Findings about a table that was read
    SKIPPED = auto()
    ASSUMED = auto()
    MARKS = auto()
    GAP = auto()
    NEGATIVE = auto()
    OUTLIER = auto()
    LEVEL_SHIFT = auto()
    SUM = auto()
    RUNNING_TOTAL = auto()
    ABSENT_ZEROS = auto()
    INCOMPLETE_SUM = auto()

    # Models
    COUNTED_TWICE = auto()
    UNMARKED_INFECTION = auto()
    R0_DEPENDS_ON_CHOICE = auto()
    DOUBTFUL_UNIT = auto()
    UNSOLVABLE = auto()
    NO_R0 = auto()
    NO_DISEASE_FREE_STATE = auto()
    IMPORTATION = auto()
    CLOSED_POPULATION = auto()
    RATES_HELD = auto()
    BISTABLE = auto()
    BACKWARD_BIFURCATION = auto()
    NEGATIVE_COMPARTMENT = auto()
    UNBOUNDED_GROWTH = auto()

    # Fits and posteriors
    ALL_ZERO = auto()
    BEYOND_POPULATION = auto()
    TOO_MANY_REPORTS = auto()
    POOLED_SD = auto()
    NO_OPTIMUM = auto()
    UNCONFIRMED_OPTIMUM = auto()
    FLAT_LIKELIHOOD = auto()
    NOT_CONVERGED = auto()
    STUCK_WALKERS = auto()
    FAILED_SOLVES = auto()
    UNDEFINED_DRAWS = auto()
    MULTIMODAL = auto()
    FLAT_PRIOR = auto()
    IMPROPER_POSTERIOR = auto()
    PRIOR_CONFLICT = auto()
    OVERDISPERSION = auto()
    AUTOCORRELATION = auto()
    NOT_CALIBRATED = auto()
    HIGH_PARETO_K = auto()
    CHANCE_IGNORED = auto()
    DEGENERATE_FILTER = auto()

    # Forecasts, projections and places
    NO_LASTING_ERROR = auto()
    COLUMNS_HELD = auto()
    BEATEN_BY_BASELINE = auto()
    LOW_COVERAGE = auto()
    NO_MODEL_FITTED = auto()
    NOT_PROJECTED = auto()
    NO_CASES = auto()
    NO_POPULATION = auto()
    OFF_LEVEL = auto()
    ADDS_CASES = auto()
    PLACES_FAILED = auto()
    PARTIAL_TOTALS = auto()
    NESTED_PLACES = auto()
    NOT_BORROWED = auto()

    # A warning that was stored without a code, or an error that another program raised
    UNCODED = auto()
