/* Threads that share the parts of one short job, many times in a row. Waking a thread would take as long as a part,
 * so helpers poll. The leader takes every part that no helper has, so it never waits for one to start. */
#ifndef HALM_TEAM_H
#define HALM_TEAM_H
#include <stdatomic.h>
#include <stdint.h>

#ifdef _WIN32
__declspec(dllimport) int SwitchToThread(void); /* windows.h would define `near`, `far`, IN and OUT. */
static inline void give_way(void) { SwitchToThread(); }
static inline void sleep_briefly(void) { SwitchToThread(); } /* Sleep(1) lasts up to 16 ms, or many iterations. */
#else
#include <sched.h>
#include <time.h>
static inline void give_way(void) { sched_yield(); }
static inline void sleep_briefly(void) { nanosleep(&(struct timespec){0, 50000}, NULL); }
#endif

/* It starts as zeros. */
typedef struct {
    _Atomic uint64_t parts; /* The job's count of parts in the high half, and the next to be taken in the low half. */
    atomic_int finished, dismissed;
    void (*work)(const void *job, int part);
    const void *job;
} Team;

enum { POLLS_BEFORE_YIELDING = 2000, POLLS_BEFORE_SLEEPING = 6000 };

static inline void wait_a_little(long polls) {
    if (polls > POLLS_BEFORE_SLEEPING) sleep_briefly();
    else if (polls > POLLS_BEFORE_YIELDING) give_way();
#ifdef __x86_64__
    else __builtin_ia32_pause();
#endif
}

/* Returns whether there was a part to do. */
static inline int take_part(Team *team) {
    uint64_t parts = atomic_load(&team->parts);
    while ((uint32_t)parts < parts >> 32) {
        if (atomic_compare_exchange_weak(&team->parts, &parts, parts + 1)) {
            team->work(team->job, (int)(uint32_t)parts);
            atomic_fetch_add(&team->finished, 1);
            return 1;
        }
    }
    return 0;
}

static inline void lead(Team *team, void (*work)(const void *, int), const void *job, int count) {
    team->work = work, team->job = job;
    atomic_store(&team->finished, 1);
    atomic_store(&team->parts, (uint64_t)count << 32 | 1);
    work(job, 0); /* Always the same part, whose data is then still in this core's cache. */
    while (take_part(team)) {}
    for (long polls = 0; atomic_load(&team->finished) < count; polls++) wait_a_little(polls);
}

static inline void help_until_dismissed(Team *team) {
    for (long polls = 0; !atomic_load(&team->dismissed); polls++) {
        if (take_part(team)) polls = 0;
        else wait_a_little(polls);
    }
}
#endif
