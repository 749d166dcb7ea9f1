/* The limit: a tandem line written by hand, with nothing general in it. It draws as desim does, by SFC64 and
   ziggurats, keeps its events in a winner tree, and finds the time average of the jobs in the line.

   Build with -DLAW=0 for exponential, 1 for gamma or 2 for lognormal service.
   Usage: tandem STATIONS UNTIL. It prints the events, the seconds and that average. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { EXPONENTIAL, GAMMA, LOGNORMAL };
enum { MOST_EVENTS = 16384, LAYERS = 256, FIRST_JOBS = 4 };
#define INLINE static inline __attribute__((always_inline))
#define UNIT 0x1p-53
#define MEAN_GAP 1.25
#define EXPONENTIAL_EDGE 7.69711747013104972
#define NORMAL_EDGE 3.6541528853610088

/* Event 0 is the arrival, and event k ends a service at station k. Each has a stream of its own. */
static struct { uint64_t a, b, c, count; } streams[MOST_EVENTS];
static long jobs[MOST_EVENTS];

INLINE uint64_t word(long event) {
    uint64_t b = streams[event].b, c = streams[event].c;
    uint64_t out = streams[event].a + b + streams[event].count++;
    streams[event].a = b ^ b >> 11;
    streams[event].b = c * 9;
    streams[event].c = (c << 24 | c >> 40) + out;
    return out;
}

INLINE double uniform(long event) { return (int64_t)(word(event) >> 11 | 1) * UNIT; }

static void seed(long event) {
    streams[event].a = streams[event].b = streams[event].c = event * 0x1234567891234567u + 99;
    for (int i = 0; i < 16; i++) word(event);
}

/* Layers of equal area under a density (Marsaglia and Tsang 2000). Below `inner`, a point is surely under the curve. */
typedef struct {
    double width[LAYERS + 1], height[LAYERS + 1];
    uint64_t inner[LAYERS];
} Ziggurat;
static Ziggurat exponentials, normals;

static double exponential_density(double x) { return exp(-x); }
static double exponential_inverse(double y) { return -log(y); }
static double normal_density(double x) { return exp(-x * x / 2); }
static double normal_inverse(double y) { return sqrt(-2 * log(y)); }

static void build(Ziggurat *z, double edge, double tail, double density(double), double inverse(double)) {
    double area = edge * density(edge) + tail;
    z->width[0] = area / density(edge);
    z->width[1] = edge;
    for (int i = 2; i < LAYERS; i++) z->width[i] = inverse(density(z->width[i - 1]) + area / z->width[i - 1]);
    for (int i = 0; i <= LAYERS; i++) z->height[i] = density(z->width[i]);
    for (int i = 0; i < LAYERS; i++) {
        z->inner[i] = z->width[i + 1] / z->width[i] / UNIT;
        z->width[i] *= UNIT;
    }
}

INLINE double height_in(const Ziggurat *z, int layer, long event) {
    return z->height[layer] + uniform(event) * (z->height[layer + 1] - z->height[layer]);
}

INLINE double exponential(long event) {
    for (double base = 0;;) {
        uint64_t bits = word(event), layer = bits & 255, across = bits >> 11;
        double x = (int64_t)across * exponentials.width[layer];
        if (__builtin_expect(across < exponentials.inner[layer], 1)) return base + x;
        if (layer == 0) base += EXPONENTIAL_EDGE;
        else if (height_in(&exponentials, layer, event) < exp(-x)) return base + x;
    }
}

static double normal_tail(long event) {
    for (;;) {
        double x = -log(uniform(event)) / NORMAL_EDGE;
        if (-2 * log(uniform(event)) > x * x) return NORMAL_EDGE + x;
    }
}

INLINE double normal(long event) {
    for (;;) {
        uint64_t bits = word(event), layer = bits & 255, across = bits >> 11;
        double x = (int64_t)across * normals.width[layer], sign = 1 - (int)(bits >> 7 & 2);
        if (__builtin_expect(across < normals.inner[layer], 1)) return sign * x;
        if (layer == 0) return sign * normal_tail(event);
        if (height_in(&normals, layer, event) < normal_density(x)) return sign * x;
    }
}

/* With mean 1, by Marsaglia and Tsang (2000). */
INLINE double gamma_of(double shape, long event) {
    const double centre = shape - 1.0 / 3, spread = 1 / sqrt(9 * centre);
    for (;;) {
        double z = normal(event), u = uniform(event);
        double root = 1 + spread * z, cube = root * root * root, z2 = z * z;
        if (root > 0 && (u < 1 - 0.0331 * z2 * z2 || log(u) < z2 / 2 + centre * (1 - cube + log(cube))))
            return cube * (centre / shape);
    }
}

INLINE double service(long event) {
    if (LAW == GAMMA) return gamma_of(2.5, event);
    if (LAW == LOGNORMAL) return exp(-0.125 + 0.5 * normal(event));
    return exponential(event);
}

/* The root is at 1. A time that is not negative orders as its bits do, so the climb needs no branch. */
static struct { int64_t due, event; } tree[2 * MOST_EVENTS];
static long leaves = 2;

INLINE void set(long event, double time) {
    int64_t due, i = leaves + event;
    memcpy(&due, &time, sizeof due);
    tree[i].due = due;
    while (i > 1) {
        int64_t other = tree[i ^ 1].due, is_earlier = -(int64_t)(other < due);
        event ^= (event ^ tree[i ^ 1].event) & is_earlier;
        due ^= (due ^ other) & is_earlier;
        i >>= 1;
        tree[i].due = due;
        tree[i].event = event;
    }
}

INLINE double first_time(void) {
    double time;
    memcpy(&time, &tree[1].due, sizeof time);
    return time;
}

static void start(long stations) {
    build(&exponentials, EXPONENTIAL_EDGE, exp(-EXPONENTIAL_EDGE), exponential_density, exponential_inverse);
    build(&normals, NORMAL_EDGE, sqrt(M_PI / 2) * erfc(NORMAL_EDGE / sqrt(2)), normal_density, normal_inverse);
    while (leaves <= stations) leaves *= 2;
    for (long event = 0; event < leaves; event++) {
        seed(event);
        tree[leaves + event].event = event;
        set(event, INFINITY);
    }
    set(0, MEAN_GAP * exponential(0));
    for (long event = 1; event <= stations; event++) {
        jobs[event] = FIRST_JOBS;
        set(event, service(event));
    }
}

int main(int argc, char **argv) {
    long stations = argc == 3 ? atol(argv[1]) : 0;
    if (stations < 1 || stations >= MOST_EVENTS) {
        fprintf(stderr, "usage: tandem STATIONS UNTIL, with 1 to %d stations\n", MOST_EVENTS - 1);
        return 2;
    }
    double until = atof(argv[2]), now = 0, area = 0, inside = FIRST_JOBS * stations;
    long fired = 0;
    start(stations);

    clock_t began = clock();
    for (double time; (time = first_time()) <= until; fired++) {
        long event = tree[1].event;
        area += inside * (time - now);
        now = time;
        if (event == 0) {
            inside++;
            set(0, now + MEAN_GAP * exponential(0));
        } else {
            set(event, --jobs[event] > 0 ? now + service(event) : INFINITY);
        }
        if (event == stations) inside--;
        else if (++jobs[event + 1] == 1) set(event + 1, now + service(event + 1));
    }
    printf("%ld %f %f\n", fired, (double)(clock() - began) / CLOCKS_PER_SEC, area / now);
    return 0;
}
