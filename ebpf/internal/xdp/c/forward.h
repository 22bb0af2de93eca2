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
	__u32 tunnel;  // the octets of tunnel headers in front of the subscriber's packet
	__u32 surplus; // and those behind it that are not part of it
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
INLINE int send(struct packet *p, const struct filter *f, const struct hop *hop, __u64 peer, enum direction direction)
{
	const int bare = direction == DOWNLINK && rarely(p->session->default_bearer.bare);
	const __u32 headers = direction == UPLINK ? 0 : bare ? offsetof(struct tunnel, gtp) : sizeof(struct tunnel);
	struct ethhdr *eth;
	struct iphdr *ip;

	p->cpu->packets[direction][FORWARDED]++;
	p->cpu->octets[direction] += p->flow.length;
	if (rarely(p->surplus))
		bpf_xdp_adjust_tail(p->ctx, -p->surplus);
	if (direction == UPLINK || bare)
		bpf_xdp_adjust_head(p->ctx, bare ? sizeof(struct gtp) : p->tunnel);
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
	return rarely(hop->interface == p->ctx->ingress_ifindex) ? XDP_TX : bpf_redirect(hop->interface, 0);
}

INLINE int forward(struct packet *p, enum direction direction)
{
	const __u32 grown = direction == DOWNLINK ? sizeof(struct tunnel) : 0;
	struct session *s = p->session;
	const struct filter *f = first_match(ONCE(s->filters), &p->flow, NONE);
	__u64 peer, outcome;
	__be32 destination;
	struct hop *hop;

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
			outcome = hand_over(p->ctx, RESOLVE_NEIGHBOUR, hop->interface, hop->destination, 0);
		if (outcome != FORWARDED)
			return STOP(outcome);
	}
	if (rarely(p->flow.length + grown > hop->mtu))
		return STOP(TOO_BIG);
	if (rarely(!police(s, p->details, f, direction, p->flow.length, p->cpu->now)))
		return STOP(OVER_RATE);
	if (direction == DOWNLINK && rarely(bpf_xdp_adjust_head(p->ctx, -(int)grown)))
		return STOP(TOO_BIG);
	if (!rarely(f->bucket == NONE) && rarely(!debit(s, p->details, f->bucket, direction, p->flow.length, p->cpu->now))) {
		outcome = unpaid(p->ctx, s->default_bearer.teid, f->bucket, p->flow.traits, p->flow.remote_port << 16 | p->flow.handset_port);
		if (outcome != FORWARDED)
			return STOP(outcome);
	}
	if (rarely(f->monitors))
		count_monitored(s, p->details, f->monitors, direction, p->flow.length);
	return send(p, f, hop, peer, direction);
}
