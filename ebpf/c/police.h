// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Rate limits. A policer is the time until which its past packets have paid for the line.
#pragma once

#include "maps.h"

#define BURST_NS 100000000

INLINE int has_room(const __u64 *paid_until, __u32 cost, __u64 now)
{
	return !rarely(ONCE(*paid_until) > now + BURST_NS) || !cost;
}

INLINE void occupy(__u64 *paid_until, __u32 cost, __u32 length, __u64 now)
{
	__u64 duration = (__u64)cost * length >> COST_BITS;
	__u64 before = ONCE(*paid_until);

	// Far from the limit, an update that is lost to another processor does not matter.
	if (rarely(before > now + BURST_NS / 4))
		__sync_fetch_and_add(paid_until, duration);
	else
		ONCE(*paid_until) = (before < now ? now : before) + duration;
}

INLINE __u64 *policer_of(struct details *d, const struct filter *f, int which, enum direction direction)
{
	__u64 index = f->policers[which];

	barrier_var(index);
	return &d->policers[index < POLICERS ? index : 0][direction];
}

// The APN-AMBR does not cover a guaranteed bearer, which has a policer of its own.
INLINE int police(struct session *s, struct details *d, const struct filter *f, enum direction direction, __u32 length, __u64 now)
{
	__u32 rule_cost = f->costs[0][direction], cost = f->costs[1][direction];
	__u64 *aggregate = &s->paid_until[direction];

	if (rarely(f->policers[1] != NONE))
		aggregate = policer_of(d, f, 1, direction);
	else
		cost = ONCE(s->cost[direction]);
	if (rarely(!has_room(aggregate, cost, now)))
		return 0;
	if (rarely(rule_cost)) {
		__u64 *rule = policer_of(d, f, 0, direction);

		if (!has_room(rule, rule_cost, now))
			return 0;
		occupy(rule, rule_cost, length, now);
	}
	occupy(aggregate, cost, length, now);
	return 1;
}
