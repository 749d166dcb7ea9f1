"""The words of the context: the block that every compiled function gets as its first argument."""

TOP = 0  # the next free byte of the heap
LIMIT = 1
FULL = 2  # set when the program should return: the heap has outgrown its first chunk, or time is up
HOST = 3  # the function that calls back into Python
SITE = 4  # what was raised
CALLER = 5  # the user's line that led to it
LAYOUTS = 6
ROOTS = 7
PINNED_LOW, PINNED_HIGH = 8, 9  # the objects that were laid out before the run, which never move
WORK, WORK_SIZE = 10, 11  # scratch space for walks over the heap
SERIAL = 12  # counts the hashes of objects
RANKS = 13  # the address of each string's place in alphabetical order
ROUTINES = 14  # the addresses of the routines below, in their order
KNOCK = 24  # set by another thread, to have loops and recursion call the host
PAUSE = 25  # the count of events at which the event loop looks up; the host lowers it to 0 along with FULL
CALLS_LEFT = 26  # how much deeper recursion may go
STACK_FLOOR = 27  # the lowest address that recursion may reach
REQUEST, ARGUMENT = 28, 29  # of a call to the host
LINE = 30  # the mark of the user's line that has called desim's code, or 0
THROWN = 31  # the exception that is on its way, if it is an object of compiled code
ANSWER = 32  # three words in which the host answers a call
OUTBOX, POSTED = 35, 36  # the address of the list of calls that were put off, and their number
OLD_LOW, OLD_HIGH = 37, 38  # the old space, whose nodes stay where they are; see memory.py
SETTINGS = 39  # counts up, to date attributes
MESSAGE = 40  # arguments of a raise or of a call to the host
SIZE = 296
OUTBOX_SIZE = 2048

ROUTINE_NAMES = ("grow", "copy_graph", "collect", "compare_graphs", "find_instances", "wipe")

# Requests to the host. Other numbers, from 0 up, name sites.
MORE_HEAP, MORE_WORK, POLL, CATCH, FLUSH, SPELL, MORE_BLOCK = range(-1, -8, -1)
