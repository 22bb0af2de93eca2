// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The way of a packet whose session is known. Whatever can still refuse it comes before the debit.
#pragma once

#include "classify.h"
#include "debit.h"
#include "police.h"
#include "route.h"

struct packet {
	struct xdp_md *ctx;
	struct processor *cpu;
	struct session *session;
	struct details *details;

	struct flow flow;
	int shift;     // how far the frame's start moves: in past the tunnel's headers, or out to make room for them
	__u32 surplus; // the octets behind the subscriber's packet that are not part of it
};

// Counts a packet that goes no further in XDP. The details are its session's, if it has one.
static __noinline int stop(__u64 direction, __u64 outcome, struct details *d)
{
	__u32 zero = 0;
	struct processor *cpu = bpf_map_lookup_elem(&processors, &zero);
	__u64 reason = outcome - FORGED_SOURCE;

	barrier_var(outcome);
	barrier_var(reason);
	if (cpu && outcome < OUTCOMES)
		cpu->packets[direction][outcome]++;
	if (d && reason < OUTCOMES - FORGED_SOURCE)
		d->drops[reason]++;
	return outcome == TO_STACK ? XDP_PASS : XDP_DROP;
}
#define STOP(outcome) stop(direction, refused(outcome), p->details)

INLINE int is_fenced(__u64 now) { return ONCE(config->deadline) - 1 < now; }

// In place of a verdict: the packet is as it came, and needs the general way.
#define UNUSUAL (-1)

static __noinline int start_over(struct xdp_md *ctx, int shift) { return bpf_xdp_adjust_head(ctx, -shift) ? XDP_ABORTED : UNUSUAL; }

// Every call to a helper costs registers, so those that a packet is sure to need are made together, before its work.
INLINE int begin(struct packet *p, __u32 slot)
{
	__u32 zero = 0;
	__u64 jiffies;

	p->session = session_at(slot, &p->details);
	if (rarely(!p->session))
		return 0;
	(void)ONCE(p->session->first_bucket.serial); // fetches the second cache line while the first is on its way
	if (rarely(ONCE(p->session->state) != LIVE))
		return 0;
	p->cpu = bpf_map_lookup_elem(&processors, &zero);
	if (rarely(!p->cpu))
		return 0;
	// Even the coarse clock is a call, where jiffies are a load; and it only changes when they do.
	jiffies = bpf_jiffies64();
	if (rarely(p->cpu->jiffies != jiffies)) {
		__u64 now = bpf_ktime_get_coarse_ns(), outdated = ONCE(config->routes_changed) + HOP_LIFE_NS;

		if (is_fenced(now))
			return 0;
		p->cpu->jiffies = jiffies;
		p->cpu->now = now;
		p->cpu->stale_before = now > outdated ? now : outdated;
	}
	return 1;
}

static __noinline int has_dedicated_tunnel(const struct details *d, __u32 teid)
{
	for (int i = 1; i < BEARERS; i++)
		if (teid && d->bearers[i].teid == teid)
			return 1;
	return 0;
}

// Decides what becomes of a packet that its bucket would not pay for. FORWARDED means free of charge.
__noinline enum outcome unpaid(__u32 teid, __u32 bucket, const struct flow *flow, const struct remote *remote)
{
	struct details *d = NULL;
	struct session *s = session_at(slot_of_teid(teid), &d);
	const struct filter *f;
	__u32 mode;

	if (!s || !flow || !remote)
		return NO_SESSION;
	mode = ONCE(bucket_of(s, d, bucket)->mode);
	if (mode & HOLDS)
		return TO_STACK;
	f = mode & RESTRICTS ? filter_at(find_filter(ONCE(d->free_filters), flow, remote, bucket, NONE)) : NULL;
	if (!f || f->verdict[UPLINK] == BLOCK)
		return NO_CREDIT;
	return f->verdict[UPLINK] == ALLOW ? FORWARDED : TO_STACK;
}

// Counts a packet that is left to the slow path, and gives it back as it came.
static __noinline int turn_back(struct xdp_md *ctx, __u64 direction, __u64 outcome, int shift, struct details *d)
{
	return start_over(ctx, shift) == UNUSUAL ? stop(direction, outcome, d) : XDP_ABORTED;
}

INLINE __u64 peer_of(struct session *s, struct details *d, const struct filter *f)
{
	if (rarely(f->bearer)) {
		__u64 dedicated = ONCE(d->bearers[f->bearer & (BEARERS - 1)].peer);

		if (dedicated)
			return dedicated;
	}
	return ONCE(s->default_bearer.peer);
}

// Writes the headers for the way out. No adjustment here can fail: each cuts away only what lies around a whole packet.
INLINE int rewrite(struct packet *p, const struct filter *f, const struct hop *hop, __u64 peer, enum direction direction)
{
	const int bare = direction == DOWNLINK && rarely(p->session->default_bearer.bare);
	const __u32 headers = direction == UPLINK ? 0 : bare ? offsetof(struct tunnel, gtp) : sizeof(struct tunnel);
	struct ethhdr *eth;
	struct iphdr *ip;

	p->cpu->packets[direction][FORWARDED]++;
	p->cpu->octets[direction] += p->flow.length;
	if (rarely(p->surplus))
		bpf_xdp_adjust_tail(p->ctx, -p->surplus);
	if (bare)
		bpf_xdp_adjust_head(p->ctx, sizeof(struct gtp));
	eth = frame_start(p->ctx);
	ip = (void *)(eth + 1) + headers;
	if (rarely((void *)(ip + 1) > frame_end(p->ctx)))
		return XDP_ABORTED;
	age(ip);
	write_ethernet(eth, hop->macs);
	if (bare)
		write_udp((void *)(eth + 1), config->address, peer >> 32, MOBILE_IP_PORT, peer >> 16, p->flow.length);
	else if (direction == DOWNLINK)
		write_tunnel((void *)(eth + 1), config->address, peer, port_of(&p->flow, peer), p->flow.length);
	if (rarely(f->dscp != NONE))
		mark((void *)(eth + 1), f->dscp);
	return rarely(hop->interface == p->ctx->ingress_ifindex) ? XDP_TX : XDP_REDIRECT;
}

INLINE int forward(struct packet *p, enum direction direction)
{
	const __u32 grown = direction == DOWNLINK ? sizeof(struct tunnel) : 0;
	struct session *s = p->session;
	const struct filter *f;
	__u64 peer;
	__be32 destination;
	struct hop *hop;

	// These two need nothing of the session, so they run while it is still on its way from memory.
	bpf_redirect(config->interfaces[!direction], 0);
	if (rarely(bpf_xdp_adjust_head(p->ctx, p->shift)))
		return STOP(TOO_BIG);
	f = first_match(ONCE(s->filters), &p->flow);
	if (rarely(!f))
		return STOP(NO_RULE);
	if (rarely(f->verdict[direction] != ALLOW))
		return STOP(GATE_CLOSED);
	peer = direction == DOWNLINK ? peer_of(s, p->details, f) : 0;
	destination = direction == DOWNLINK ? peer >> 32 : remote_of(&p->flow);
	hop = cached_hop(p->cpu, direction, destination);
	if (rarely(hop->destination != destination || hop->expires < p->cpu->stale_before) && !refresh_hop(p->ctx, hop, destination, direction, p->cpu->now))
		return start_over(p->ctx, p->shift);
	if (rarely(p->flow.length + grown > hop->mtu))
		return start_over(p->ctx, p->shift);
	if (rarely(!police(s, p->details, f, direction, p->flow.length, p->cpu->now)))
		return STOP(OVER_RATE);
	if (!rarely(f->bucket == NONE) && rarely(!debit(s, p->details, f->bucket, direction, p->flow.length, p->cpu->now))) {
		const struct flow copy = p->flow; // so that the original can stay in registers

		const struct remote remote = {};
		enum outcome outcome = unpaid(s->default_bearer.teid, f->bucket, &copy, &remote);

		if (outcome != FORWARDED)
			return turn_back(p->ctx, direction, outcome, p->shift, p->details);
	}
	if (rarely(f->monitors))
		count_monitored(s, p->details, f->monitors, direction, p->flow.length);
	return rewrite(p, f, hop, peer, direction);
}
