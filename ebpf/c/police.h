// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Policing: the APN-AMBR and the maximum bit rates of bearers and rules. A policer is one word, the time until which
// its past packets would occupy a line of its rate. Go has the same in internal/slowpath.
#pragma once

#include "maps.h"

#define BURST_NS 100000000

// A cost of zero is no limit.
INLINE int conforms(const __u64 *paid_until, __u32 cost, __u64 now)
{
	return !unlikely(ONCE(*paid_until) > now + BURST_NS) || !cost;
}

INLINE void consume(__u64 *paid_until, __u32 cost, __u32 length, __u64 now)
{
	__u64 duration = (__u64)cost * length >> COST_BITS;
	__u64 before = ONCE(*paid_until);

	// Far from the limit, an update that is lost to another CPU does not matter.
	if (unlikely(before > now + BURST_NS / 4))
		__sync_fetch_and_add(paid_until, duration);
	else
		ONCE(*paid_until) = (before < now ? now : before) + duration;
}

INLINE __u64 *policer_of(struct details *d, const struct filter *f, enum policer which, enum direction direction)
{
	__u64 index = f->policers[which];

	barrier_var(index);
	return &d->policers[index < POLICERS ? index : 0][direction];
}

// Says whether a packet is within its rates, and if so counts it against them. The APN-AMBR does not cover a GBR
// bearer (TS 23.401, 4.7.3), which has a policer of its own.
INLINE int police(struct session *s, struct details *d, const struct filter *f, enum direction direction,
		  __u32 length, __u64 now)
{
	__u32 rule_cost = f->costs[OF_RULE][direction];
	__u32 cost = f->costs[OF_BEARER][direction];
	__u64 *aggregate = &s->paid_until[direction];

	if (unlikely(f->policers[OF_BEARER] != NONE))
		aggregate = policer_of(d, f, OF_BEARER, direction);
	else
		cost = ONCE(s->cost[direction]);
	if (unlikely(!conforms(aggregate, cost, now)))
		return 0;

	if (unlikely(rule_cost)) {
		__u64 *rule = policer_of(d, f, OF_RULE, direction);

		if (!conforms(rule, rule_cost, now))
			return 0;
		consume(rule, rule_cost, length, now);
	}
	consume(aggregate, cost, length, now);
	return 1;
}
