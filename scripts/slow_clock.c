/* Slows down the clocks and timeouts of a process and of its children. scripts/slowed builds and preloads it.
 *
 * libfaketime would leave out the futex calls that Rust makes, and so the timed waits of Zenoh's threads. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/futex.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define SECOND 1000000000LL
#define REAL(name) ({ static typeof(name) *real; real ? real : (real = dlsym(RTLD_NEXT, #name)); })

typedef struct timespec Time;

static int64_t factor = 1, wall_origin, monotonic_origin;

__attribute__((constructor)) static void read_settings(void) {
  factor = atoll(getenv("SLOWED_BY"));
  wall_origin = atoll(getenv("SLOWED_SINCE")) * SECOND;
  monotonic_origin = atoll(getenv("SLOWED_SINCE_UPTIME")) * SECOND;
}

static int64_t nanoseconds(const Time *time) { return time->tv_sec * SECOND + time->tv_nsec; }
static Time from_nanoseconds(int64_t count) { return (Time){count / SECOND, count % SECOND}; }

/* A deadline does not always come with its clock, but only the wall clock reads decades. */
static int64_t origin_of(const Time *time) { return time->tv_sec > 1000000000 ? wall_origin : monotonic_origin; }

static Time real_deadline(const Time *slowed) {
  if (slowed->tv_sec > 4000000000) return *slowed;
  int64_t since = nanoseconds(slowed) - origin_of(slowed);
  return since < 0 ? *slowed : from_nanoseconds(origin_of(slowed) + since * factor);
}

static Time real_span(const Time *slowed) { return from_nanoseconds(nanoseconds(slowed) * factor); }
static int real_milliseconds(int slowed) { return slowed > 0 && slowed < INT32_MAX / factor ? slowed * factor : slowed; }

int clock_gettime(clockid_t clock, Time *now) {
  int failed = REAL(clock_gettime)(clock, now);
  if (!failed && clock >= 0 && clock != CLOCK_PROCESS_CPUTIME_ID && clock != CLOCK_THREAD_CPUTIME_ID)
    *now = from_nanoseconds(origin_of(now) + (nanoseconds(now) - origin_of(now)) / factor);
  return failed;
}

int clock_nanosleep(clockid_t clock, int flags, const Time *time, Time *left) {
  Time real_time = flags & TIMER_ABSTIME ? real_deadline(time) : real_span(time);
  return REAL(clock_nanosleep)(clock, flags, &real_time, left);
}

int nanosleep(const Time *span, Time *left) {
  Time real_time = real_span(span);
  return REAL(nanosleep)(&real_time, left);
}

int poll(struct pollfd *files, nfds_t count, int timeout) { return REAL(poll)(files, count, real_milliseconds(timeout)); }

int epoll_wait(int file, struct epoll_event *events, int most, int timeout) {
  return REAL(epoll_wait)(file, events, most, real_milliseconds(timeout));
}

int sem_clockwait(sem_t *semaphore, clockid_t clock, const Time *deadline) {
  Time real_time = real_deadline(deadline);
  return REAL(sem_clockwait)(semaphore, clock, &real_time);
}

int sem_timedwait(sem_t *semaphore, const Time *deadline) {
  Time real_time = real_deadline(deadline);
  return REAL(sem_timedwait)(semaphore, &real_time);
}

int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex, const Time *deadline) {
  Time real_time = real_deadline(deadline);
  return REAL(pthread_cond_timedwait)(condition, mutex, &real_time);
}

long syscall(long number, ...) {
  long words[6];
  va_list given;
  va_start(given, number);
  for (int k = 0; k < 6; k++) words[k] = va_arg(given, long);
  va_end(given);
  Time real_time;
  int operation = words[1] & FUTEX_CMD_MASK;
  if (number == SYS_futex && words[3] && (operation == FUTEX_WAIT || operation == FUTEX_WAIT_BITSET)) {
    real_time = operation == FUTEX_WAIT ? real_span((Time *)words[3]) : real_deadline((Time *)words[3]);
    words[3] = (long)&real_time;
  }
  return REAL(syscall)(number, words[0], words[1], words[2], words[3], words[4], words[5]);
}
