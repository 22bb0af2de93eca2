// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The general way: either family inside and outside, VLANs, and the reason for each refusal.
// The slow path (forward.go) takes the same steps in the same order.
#pragma once

#include "forward.h"
#include "rewrite.h"

#define VLAN_TAG 4

INLINE __u32 link_header_size(__u32 vlan) { return sizeof(struct ethhdr) + (vlan ? VLAN_TAG : 0); }

INLINE void aim(struct outer *out, const struct packet *p, const struct filter *f, const struct flow *flow)
{
	__u32 index;

	out->peer = peer_of(p->session, p->details, f);
	index = bpf_ntohl(out->peer >> 32);
	out->to = index && !(index >> 24) ? shared.ipv6_peers[index & (MAX_IPV6_PEERS - 1)] : mapped(out->peer >> 32);
	out->port = port_of(flow, out->peer), out->dscp = f->dscp, out->bare = p->session->default_bearer.bare;
	out->size = out->bare ? offsetof(struct tunnel, gtp) : sizeof(struct tunnel) + (is_mapped(&out->to) ? 0 : sizeof(struct ipv6hdr) - sizeof(struct iphdr));
}

// Takes a packet from its rule to the wire.
__noinline int carry(struct xdp_md *ctx, const struct inner *in, struct outer *out, __u32 slot, __u64 way)
{
	const enum direction direction = way & 1;
	struct packet packet = {.ctx = ctx}, *p = &packet;
	struct general_hop *next;
	const struct filter *f;
	enum outcome outcome;
	__u32 vlan = config->vlans[!direction];

	if (!in || !out || !begin(p, slot))
		return stop(direction, is_fenced(bpf_ktime_get_coarse_ns()) ? FENCED : p->session && ONCE(p->session->state) == WATCHED ? TO_STACK : NO_SESSION, NULL);
	if (in->is_fragment || in->ttl <= 1)
		return STOP(TO_STACK);
	if (!(f = filter_at(find_filter(ONCE(p->session->filters), &in->flow, &in->rest, 0, 0))))
		return STOP(NO_RULE);
	if (f->verdict[direction] != ALLOW)
		return STOP(GATE_CLOSED);
	if (direction == DOWNLINK)
		aim(out, p, f, &in->flow);
	else
		out->to = in->remote, out->size = 0;
	next = &p->cpu->general_hops[direction][(out->to.words[1] ^ out->to.words[3]) * 2654435761u >> (32 - GENERAL_HOP_BITS)];
	if (!same(&next->destination, &out->to) || next->hop.expires < p->cpu->stale_before) {
		if ((outcome = look_up_hop(ctx, &next->hop, &out->to, direction, p->cpu->now)) != FORWARDED)
			return STOP(outcome);
		next->destination = out->to;
	}
	if (in->flow.length + out->size > next->hop.mtu || in->flow.length > MAX_FRAME)
		return STOP(TO_STACK);
	if (!police(p->session, p->details, f, direction, in->flow.length, p->cpu->now))
		return STOP(OVER_RATE);
	if (f->bucket != NONE && !debit(p->session, p->details, f->bucket, direction, in->flow.length, p->cpu->now) &&
	    (outcome = unpaid(p->session->default_bearer.teid, f->bucket, &in->flow, &in->rest)) != FORWARDED)
		return STOP(outcome);
	if (f->monitors)
		count_monitored(p->session, p->details, f->monitors, direction, in->flow.length);
	p->cpu->packets[direction][FORWARDED]++;
	p->cpu->octets[direction] += in->flow.length;

	if (in->is_syn && p->details->mtu)
		clamp_segments(ctx, in, p->details->mtu);
	touch(ctx, in, direction == UPLINK ? f->dscp : NONE);
	if (in->at + in->flow.length != frame_length(ctx))
		bpf_xdp_adjust_tail(ctx, in->at + in->flow.length - frame_length(ctx));
	if (bpf_xdp_adjust_head(ctx, in->at - out->size - link_header_size(vlan)))
		return XDP_ABORTED;
	if (direction == DOWNLINK)
		wrap(ctx, out, link_header_size(vlan), in->flow.length);
	write_link_header(ctx, &next->hop, vlan, !is_mapped(&out->to));
	return next->hop.interface == ctx->ingress_ifindex ? XDP_TX : bpf_redirect(next->hop.interface, 0);
}

INLINE __be64 prefix_of(const struct address *a) { return a->words[0] | (__u64)a->words[1] << 32; }

// Has both of a session's cache lines come from memory while the packet is being read.
INLINE void fetch_ahead(const struct session *s)
{
	if (s)
		(void)(ONCE(s->state) + ONCE(s->first_bucket.serial));
}

INLINE int is_own(const struct inner *in, const struct session *s)
{
	return in->ipv6 ? s->prefix && prefix_of(&in->handset) == s->prefix : s->address && in->handset.words[3] == s->address;
}

// Returns where GTP's fixed header ends, or zero if the packet is not a G-PDU for us.
__noinline __u32 read_arrival(struct xdp_md *ctx, struct arrival *a, __u32 at, __u32 ipv6)
{
	union {
		struct iphdr v4;
		struct ipv6hdr v6;
	} h;

	if (!a)
		return 0;
	if (ipv6) {
		if (load_words(ctx, at, &h, sizeof(h.v6)) || h.v6.nexthdr != IPPROTO_UDP || !same((void *)&h.v6.daddr, &config->address6))
			return 0;
		__builtin_memcpy(&a->from, &h.v6.saddr, sizeof(a->from));
		at += sizeof(h.v6);
	} else {
		if (load_words(ctx, at, &h, sizeof(h.v4)) || !is_tunnel(&h.v4))
			return 0;
		a->from = mapped(h.v4.saddr);
		at += sizeof(h.v4);
	}
	return !load_words(ctx, at, &a->udp, sizeof(a->udp) + sizeof(a->gtp)) && is_gpdu(&a->udp, &a->gtp) ? at + sizeof(a->udp) + sizeof(a->gtp) : 0;
}

// Returns FORWARDED if a G-PDU is its session's to send.
INLINE enum outcome screen(struct xdp_md *ctx, struct inner *in, const struct arrival *a, __u32 at, struct details **found)
{
	__u32 teid = bpf_ntohl(a->gtp.teid);
	struct session *s = session_at(slot_of_teid(teid), found);
	struct details *d = *found;

	fetch_ahead(s);
	if (config->peer_count && !is_peer(&a->from))
		return UNKNOWN_PEER;
	if (!s || ONCE(s->state) != LIVE || (s->default_bearer.teid != teid && !has_dedicated_tunnel(d, teid)))
		return TO_STACK; // Go sends the Error Indication
	in->end = at + bpf_ntohs(a->gtp.length);
	in->at = a->gtp.flags & GTP_HAS_OPTIONS ? skip_options(ctx, a->gtp.flags, at) : at;
	if (!in->at || in->end > frame_length(ctx) || !read_inner(ctx, in, UPLINK))
		return MALFORMED;
	if (in->ipv6 && (__u8)(in->flow.traits >> PROTOCOL_SHIFT) == IPPROTO_ICMPV6 && !is_routable(&in->remote))
		return TO_STACK; // neighbour discovery
	if (!is_own(in, s))
		return FORGED_SOURCE;
	if ((in->flow.remote_port == GTP_USER_PORT || in->flow.remote_port == GTP_CONTROL_PORT) && is_peer(&in->remote))
		return FORBIDDEN_DESTINATION;
	return FORWARDED;
}

// Returns the slot of the handset that a packet is for, or -1 if it is for none of the pools.
__noinline int find_handset(struct xdp_md *ctx, __u32 at, __u32 ipv6)
{
	__be64 prefix;
	__be32 address;
	__u32 slot;

	if (ipv6)
		return !load_words(ctx, at + offsetof(struct ipv6hdr, daddr), &prefix, sizeof(prefix)) && find_prefix(prefix, &slot) ? slot : -1;
	return !load_words(ctx, at + offsetof(struct iphdr, daddr), &address, sizeof(address)) && find_address(address, &slot) ? slot : -1;
}

__noinline int general(struct xdp_md *ctx)
{
	__u32 ingress = ctx->ingress_ifindex, vlan = 0, at = sizeof(struct ethhdr), ipv6, past;
	struct workspace *room = workspace();
	struct inner *in;
	struct details *d = NULL;
	struct session *s;
	__be16 types[4] __attribute__((aligned(4)));
	int slot;

	if (!room || load_words(ctx, offsetof(struct ethhdr, h_proto), types, sizeof(types)))
		return XDP_PASS;
	in = &room->inner;
	*in = (struct inner){};
	if (types[0] == bpf_htons(ETH_P_8021Q))
		vlan = bpf_ntohs(types[1]) & 0xfff, types[0] = types[2], at += VLAN_TAG;
	if (!(ipv6 = types[0] == bpf_htons(ETH_P_IPV6)) && types[0] != bpf_htons(ETH_P_IP))
		return XDP_PASS;
	if (ingress == config->ports[UPLINK] && vlan == config->vlans[UPLINK] && (past = read_arrival(ctx, &room->arrival, at, ipv6))) {
		enum outcome outcome = screen(ctx, in, &room->arrival, past, &d);

		return outcome == FORWARDED ? carry(ctx, in, &room->outer, slot_of_teid(bpf_ntohl(room->arrival.gtp.teid)), UPLINK) : stop(UPLINK, outcome, d);
	}
	if (ingress != config->ports[DOWNLINK] || vlan != config->vlans[DOWNLINK] || (slot = find_handset(ctx, at, ipv6)) < 0)
		return XDP_PASS;
	s = session_at(slot, &d);
	fetch_ahead(s);
	in->at = at, in->end = frame_length(ctx);
	if (!read_inner(ctx, in, DOWNLINK) || in->ipv6 != ipv6)
		return stop(DOWNLINK, MALFORMED, NULL);
	return s && is_own(in, s) ? carry(ctx, in, &room->outer, slot, DOWNLINK) : stop(DOWNLINK, NO_SESSION, NULL);
}
