"""The sizes beyond which input is refused. docs/scenarios.md lists them.

The TRACKED limits replace MAX_AGENTS and MAX_VARIABLES where each agent estimates only sums of the
others' actions, and not every action.
"""

MAX_FILE_BYTES = 64 * 2**20
MAX_CELLS = 50_000_000  # in a file of data
MAX_NESTING = 100  # levels of tables and lists in a scenario
MAX_FILE_NODES = 100_000
MAX_AGENTS = 1000
MAX_PROCESS_AGENTS = 250  # so that an agent stays within the usual 1,024 descriptors
MAX_VARIABLES = 2500
MAX_TRACKED_PLAYERS = 20_000
MAX_TRACKED_NUMBERS = 1_500_000  # in all the agents' estimates
MAX_TRACKED_DERIVATIVES = 40_000_000  # each player's size times the length of its estimate
MAX_VIRTUAL_AGENTS = 2000
MAX_EDGES = 10**6  # in one round
MAX_PENALTIES = 32
MAX_PAYOFFS = 10**6  # of all the players of a finite game
MAX_NAME_LENGTH = 64
MAX_MAGNITUDE = 1e30
MAX_LAG_ROUNDS = 1000
MAX_CURVE_SEEDS = 200  # a sweep keeps the curves of only this many seeds of each combination
MAX_ROUNDS = 10**9
MAX_SCHEDULE_GRAPHS = 10**6
MAX_SCHEDULE_EDGES = 10**7
MAX_LISTED_LINKS = 250_000  # with a delay or a loss of their own
MAX_RADIO_PERIOD = 10_000
MAX_RADIO_PAIRS = 10**7  # rounds in a period, times the agents squared
MAX_ANALYZED_AGENTS = 250
MAX_SWEEP_CELLS = 1000
MAX_SWEEP_RUNS = 10**6
MAX_STRESS_SEEDS = 100_000
MAX_FAULTS_BY_HAND = 1000  # in one `nashmesh demo`
MAX_REPORT_RUNS = 12
MAX_MILLISECONDS = 86_400_000
