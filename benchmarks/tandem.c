/* A tandem line by hand: a winner tree, SplitMix64, and the time average of the jobs in the line.
   Usage: tandem STATIONS UNTIL LAW, with LAW 0 for exponential, 1 for gamma and 2 for lognormal service. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static uint64_t *streams;
static double *due;
static int *winner, leaves, law;

static inline double uniform(int i) {
    uint64_t z = streams[i] += 0x9E3779B97F4A7C15u;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return ((int64_t)((z ^ (z >> 31)) >> 11) + 0.5) * 0x1p-53;
}

static inline double normal(int i) { /* Marsaglia's polar method */
    double u, v, s;
    do {
        u = 2 * uniform(i) - 1, v = 2 * uniform(i) - 1, s = u * u + v * v;
    } while (s >= 1);
    return u * sqrt(-2 * log(s) / s);
}

static inline double service(int i) {
    if (law == 0) return -log(uniform(i));
    if (law == 2) return exp(-0.125 + 0.5 * normal(i));
    const double d = 2.5 - 1.0 / 3, c = 1 / sqrt(9 * d); /* gamma of shape 2.5, by Marsaglia and Tsang */
    for (;;) {
        double z = normal(i), u = uniform(i), v = 1 + c * z;
        v = v * v * v;
        if (v > 0 && (u < 1 - 0.0331 * z * z * z * z || log(u) < z * z / 2 + d * (1 - v + log(v)))) return d * v / 2.5;
    }
}

static inline void set(int event, double time) {
    unsigned i = leaves + event;
    due[i] = time;
    while (i > 1) {
        unsigned left = i & ~1u, first = left + (due[left + 1] < due[left]);
        i >>= 1;
        due[i] = due[first], winner[i] = winner[first];
    }
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    int stations = atoi(argv[1]);
    double until = atof(argv[2]), now = 0, area = 0;
    law = atoi(argv[3]);
    for (leaves = 2; leaves <= stations; leaves *= 2) {}
    streams = malloc(sizeof *streams * leaves), due = malloc(sizeof *due * 2 * leaves);
    winner = calloc(2 * leaves, sizeof *winner);
    long *jobs = calloc(stations + 1, sizeof *jobs), inside = 4L * stations, events = 0;
    for (int i = 0; i < leaves; i++) streams[i] = 0xD1342543DE82EF95u * (i + 1), due[i] = due[leaves + i] = INFINITY, winner[leaves + i] = i;
    for (int i = 1; i <= stations; i++) jobs[i] = 4, set(i, service(i));
    set(0, -log(uniform(0)) / 0.8);

    clock_t began = clock();
    while (due[1] <= until) {
        int event = winner[1];
        area += inside * (due[1] - now);
        now = due[1], events++;
        if (event == 0) inside++, set(0, now - log(uniform(0)) / 0.8);
        else set(event, --jobs[event] > 0 ? now + service(event) : INFINITY);
        if (event == stations) inside--;
        else if (++jobs[event + 1] == 1) set(event + 1, now + service(event + 1));
    }
    printf("%ld %f %f\n", events, (double)(clock() - began) / CLOCKS_PER_SEC, area / now);
    return 0;
}
