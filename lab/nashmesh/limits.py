"""The sizes beyond which input is refused. docs/scenarios.md lists them."""

MAX_FILE_BYTES = 64 * 2**20
MAX_AGENTS = 1000
MAX_PROCESS_AGENTS = 250  # so that an agent stays within the usual 1,024 descriptors
MAX_VARIABLES = 2500
MAX_TRACKED_PLAYERS = 20_000
MAX_TRACKED_NUMBERS = 1_500_000  # in all the agents' estimates
MAX_TRACKED_DERIVATIVES = 40_000_000  # each player's size times the length of its estimate
MAX_VIRTUAL_AGENTS = 2000
MAX_EDGES = 10**6  # in one round
MAX_PENALTIES = 32
MAX_NAME_LENGTH = 64
MAX_MAGNITUDE = 1e30
MAX_LAG_ROUNDS = 1000
MAX_CURVE_SEEDS = 200
MAX_ROUNDS = 10**9
MAX_SCHEDULE_GRAPHS = 10_000
MAX_RADIO_PAIRS = 10**7  # rounds in a period, times the agents squared
MAX_ANALYZED_AGENTS = 250
MAX_SWEEP_CELLS = 1000
MAX_SWEEP_RUNS = 10**6
MAX_REPORT_RUNS = 12
MAX_MILLISECONDS = 86_400_000
