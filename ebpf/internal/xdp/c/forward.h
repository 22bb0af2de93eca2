// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The way of a packet whose session is known. Whatever can still refuse it comes before the debit.
#pragma once

#include "debit.h"
#include "handover.h"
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

// Counts a packet that goes no further in XDP.
static __noinline int stop(struct xdp_md *ctx, __u64 direction, __u64 outcome)
{
	__u32 zero = 0;
	struct processor *cpu = bpf_map_lookup_elem(&processors, &zero);

	barrier_var(outcome);
	if (cpu && outcome < OUTCOMES)
		cpu->packets[direction][outcome]++;
	return outcome == TO_STACK && ctx->ingress_ifindex != config->reentry ? XDP_PASS : XDP_DROP;
}

#define STOP(outcome) stop(p->ctx, direction, refused(outcome))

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
		write_tunnel((void *)(eth + 1), config->address, peer, p->flow.length);
	if (rarely(f->dscp != NONE))
		mark((void *)(eth + 1), f->dscp);
	return rarely(hop->interface == p->ctx->ingress_ifindex) ? XDP_TX : XDP_REDIRECT;
}

INLINE int forward(struct packet *p, enum direction direction)
{
	const __u32 grown = direction == DOWNLINK ? sizeof(struct tunnel) : 0;
	struct session *s = p->session;
	const struct filter *f;
	__u64 peer, outcome;
	__be32 destination;
	struct hop *hop;

	// These two need nothing of the session, so they run while it is still on its way from memory.
	bpf_redirect(config->interfaces[!direction], 0);
	if (rarely(bpf_xdp_adjust_head(p->ctx, p->shift)))
		return STOP(TOO_BIG);
	f = first_match(ONCE(s->filters), &p->flow, NONE);
	if (rarely(!f))
		return STOP(NO_RULE);
	if (rarely(f->verdict[direction] != ALLOW))
		return STOP(GATE_CLOSED);
	peer = direction == DOWNLINK ? peer_of(s, p->details, f) : 0;
	destination = direction == DOWNLINK ? peer >> 32 : remote_of(&p->flow);
	hop = cached_hop(p->cpu, direction, destination);
	if (rarely(hop->destination != destination || hop->expires < p->cpu->now)) {
		outcome = look_up_hop(p->ctx, hop, destination, direction, p->cpu->now);
		if (outcome == HELD)
			outcome = hand_over(p->ctx, RESOLVE_NEIGHBOUR, hop->interface, hop->destination, p->shift);
		if (outcome != FORWARDED)
			return STOP(outcome);
	}
	if (rarely(p->flow.length + grown > hop->mtu))
		return STOP(TOO_BIG);
	if (rarely(!police(s, p->details, f, direction, p->flow.length, p->cpu->now)))
		return STOP(OVER_RATE);
	if (!rarely(f->bucket == NONE) && rarely(!debit(s, p->details, f->bucket, direction, p->flow.length, p->cpu->now))) {
		const struct flow copy = p->flow; // so that the original can stay in registers

		outcome = unpaid(p->ctx, s->default_bearer.teid, f->bucket, &copy, p->shift);
		if (outcome != FORWARDED)
			return STOP(outcome);
	}
	if (rarely(f->monitors))
		count_monitored(s, p->details, f->monitors, direction, p->flow.length);
	return rewrite(p, f, hop, peer, direction);
}
