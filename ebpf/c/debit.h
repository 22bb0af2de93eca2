// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Quota. A packet reserves its octets first and is counted second, so the
// counters that Go reports never pass a limit and never go back.
#pragma once

#include "maps.h"

// Never zero, which stands for no packet yet.
INLINE __u32 tick_of(__u64 now) { return now >> TICK_BITS | 1; }

// Wakes Go once for each serial. If the ring is full, the next packet tries again.
static __noinline void wake(struct session *s, __u32 *signalled, __u32 serial)
{
	__u32 owner = s->owner, before = ONCE(*signalled);

	if (before == serial || __sync_val_compare_and_swap(signalled, before, serial) != before)
		return;
	if (bpf_ringbuf_output(&wakeups, &owner, sizeof(owner), 0))
		ONCE(*signalled) = before;
}

// Unlike a compare-and-swap loop, this cannot fail for contention.
INLINE int reserve(__u64 *reserved, __u64 amount, __u64 limit)
{
	if (rarely(ONCE(*reserved) + amount > limit))
		return 0;
	if (rarely(__sync_fetch_and_add(reserved, amount) + amount > limit)) {
		__sync_fetch_and_add(reserved, -amount);
		return 0;
	}
	return 1;
}

INLINE int count_within(__u64 *octets, __u32 length, __u64 limit)
{
	for (int attempt = 0; attempt < 64; attempt++) {
		__u64 before = ONCE(*octets);

		if (before + length > limit)
			break;
		if (__sync_val_compare_and_swap(octets, before, before + length) == before)
			return 1;
	}
	return 0;
}

// Counts a reserved packet if the time, the credit pool and the direction's own limit allow it.
static __noinline int count_on_terms(struct session *s, struct details *d, __u64 index, __u64 direction, __u32 length)
{
	struct bucket *b = bucket_of(s, d, index);
	struct terms *t = &d->terms[index & (BUCKETS - 1)];
	__u64 now = bpf_ktime_get_coarse_ns();
	__u64 activity = ONCE(b->activity), price = (__u64)length * t->weight;
	__u32 serial = ONCE(b->serial), busy = activity >> 32, pool = t->pool;
	__s32 gap = tick_of(now) - (__u32)activity;
	struct credit_pool *p = &d->pools[(pool - 1) & (CREDIT_POOLS - 1)];

	if ((__u32)activity && gap > 0)
		busy += gap < t->idle_gap ? gap : t->idle_gap;
	if (now >= t->deadline || busy >= t->busy_limit || (pool && !reserve(&p->reserved, price, ONCE(p->limit))))
		return 0;
	if (!count_within(&b->octets[direction], length, ONCE(t->limit[direction]))) {
		if (pool)
			__sync_fetch_and_add(&p->reserved, -price);
		return 0;
	}
	ONCE(b->activity) = (__u64)busy << 32 | tick_of(now);
	if (b->octets[direction] >= t->warn_at[direction])
		wake(s, &b->warned, serial);
	return 1;
}

INLINE int debit(struct session *s, struct details *d, __u64 index, enum direction direction, __u32 length, __u64 now)
{
	struct bucket *b = bucket_of(s, d, index);
	__u32 serial = ONCE(b->serial);

	if (rarely(!reserve(&b->reserved, length, ONCE(b->limit))))
		goto starved;
	if (!rarely(ONCE(b->mode) & HAS_TERMS)) {
		*(volatile __u32 *)&b->activity = tick_of(now); // the lower half
		__sync_fetch_and_add(&b->octets[direction], length);
	} else if (!count_on_terms(s, d, index, direction, length)) {
		__sync_fetch_and_add(&b->reserved, -(__u64)length);
		goto starved;
	}
	if (rarely(ONCE(b->octets[UPLINK]) + ONCE(b->octets[DOWNLINK]) >= b->warn_at))
		wake(s, &b->warned, serial);
	return 1;
starved:
	wake(s, &b->starved, serial);
	return 0;
}

static __noinline void count_monitored(struct session *s, struct details *d, __u32 set, __u64 direction, __u32 length)
{
	for (int i = 0; i < MONITORS; i++) {
		struct monitor *m = &d->monitors[i];
		__u32 serial;

		if (!(set >> i & 1))
			continue;
		serial = ONCE(m->serial);
		if (__sync_fetch_and_add(&m->octets[direction], length) + length >= m->warn_at[direction] ||
		    ONCE(m->octets[UPLINK]) + ONCE(m->octets[DOWNLINK]) >= m->warn_at_total)
			wake(s, &m->warned, serial);
	}
}
