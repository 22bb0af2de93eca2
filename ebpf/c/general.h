// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The general path: either family inside and outside, VLANs, and the reason for each refusal. Start at general_path,
// at the end. The slow path (internal/slowpath) takes the same steps in the same order.
#pragma once

#include "packet.h"

#include "debit.h"
#include "police.h"
#include "rewrite.h"

// What IPv6 adds to a tunnel's headers.
#define IPV6_EXCESS (sizeof(struct ipv6hdr) - sizeof(struct iphdr))

// Describes the tunnel of a downlink packet.
INLINE void choose_tunnel(struct outer *out, const struct packet *p, const struct filter *f, const struct flow *flow)
{
	__u32 index;

	out->peer = peer_of(p->session, p->details, f);
	index = bpf_ntohl(out->peer >> 32); // see struct bearer
	out->to = index && !(index >> 24) ? shared.ipv6_peers[index & (MAX_IPV6_PEERS - 1)] : mapped(out->peer >> 32);
	out->port = source_port_of(flow, out->peer);
	out->dscp = f->dscp;
	out->bare = p->session->default_bearer.bare;
	out->size = out->bare ? BARE_TUNNEL_SIZE : sizeof(struct tunnel) + (is_mapped(&out->to) ? 0 : IPV6_EXCESS);
}

// Takes a packet from its rule to the wire. Whatever can still refuse it comes before the debit.
__noinline int forward_general(struct xdp_md *ctx, const struct inner *in, struct outer *out, __u32 slot,
			       __u64 unchecked_direction)
{
	const enum direction direction = unchecked_direction & 1;
	struct packet packet = {.ctx = ctx};
	struct packet *p = &packet;
	struct general_hop *next;
	const struct filter *f;
	enum outcome outcome;
	__u32 vlan = config->vlans[!direction];

	if (!in || !out || !begin(p, slot))
		return stop(direction, why_not_begun(p), NULL);
	if (in->is_fragment || in->ttl <= 1)
		return STOP(p, direction, TO_STACK);

	// Classify.
	f = filter_at(find_filter(ONCE(p->session->filters), &in->flow, &in->rest, 0, 0));
	if (!f)
		return STOP(p, direction, NO_RULE);
	if (f->verdict[direction] != ALLOW)
		return STOP(p, direction, GATE_CLOSED);

	// Route.
	if (direction == DOWNLINK) {
		choose_tunnel(out, p, f, &in->flow);
	} else {
		out->to = in->remote;
		out->size = 0;
	}
	next = cached_general_hop(p->cpu, direction, &out->to);
	if (!is_same(&next->destination, &out->to) || next->hop.expires < p->cpu->stale_before) {
		outcome = look_up_hop(ctx, &next->hop, &out->to, direction, p->cpu->now);
		if (outcome != FORWARDED)
			return STOP(p, direction, outcome);
		next->destination = out->to;
	}
	if (in->flow.length + out->size > next->hop.mtu || in->flow.length > MAX_FRAME)
		return STOP(p, direction, TO_STACK);

	// Police, debit and count.
	if (!police(p->session, p->details, f, direction, in->flow.length, p->cpu->now))
		return STOP(p, direction, OVER_RATE);
	if (f->bucket != NONE && !debit(p->session, p->details, f->bucket, direction, in->flow.length, p->cpu->now)) {
		outcome = without_credit(p->session->default_bearer.teid, f->bucket, &in->flow, &in->rest);
		if (outcome != FORWARDED)
			return STOP(p, direction, outcome);
	}
	if (f->monitors)
		count_monitored(p->session, p->details, f->monitors, direction, in->flow.length);
	p->cpu->packets[direction][FORWARDED]++;
	p->cpu->octets[direction] += in->flow.length;

	// Rewrite.
	if (in->is_syn && p->details->mtu)
		clamp_mss(ctx, in, p->details->mtu);
	update_inner(ctx, in, direction == UPLINK ? f->dscp : NONE);
	if (in->at + in->flow.length != frame_length(ctx))
		bpf_xdp_adjust_tail(ctx, in->at + in->flow.length - frame_length(ctx));
	if (bpf_xdp_adjust_head(ctx, in->at - out->size - link_header_size(vlan)))
		return XDP_ABORTED;
	if (direction == DOWNLINK)
		encapsulate(ctx, out, link_header_size(vlan), in->flow.length);
	write_link_header(ctx, &next->hop, vlan, !is_mapped(&out->to));
	return next->hop.interface == ctx->ingress_ifindex ? XDP_TX : bpf_redirect(next->hop.interface, 0);
}

// Says whether the UE's end of a packet is an address of the session.
INLINE int belongs_to(const struct inner *in, const struct session *s)
{
	return in->ipv6 ? s->prefix && prefix_of(&in->ue) == s->prefix
			: s->address && in->ue.words[3] == s->address;
}

// Returns where GTP's fixed header ends, or zero if the packet is not a G-PDU for us.
__noinline __u32 read_gpdu(struct xdp_md *ctx, struct gpdu *g, __u32 at, __u32 ipv6)
{
	union {
		struct iphdr v4;
		struct ipv6hdr v6;
	} h;

	if (!g)
		return 0;
	if (ipv6) {
		if (load_words(ctx, at, &h, sizeof(h.v6)))
			return 0;
		if (h.v6.nexthdr != IPPROTO_UDP || !is_same((void *)&h.v6.daddr, &config->address6))
			return 0;
		__builtin_memcpy(&g->from, &h.v6.saddr, sizeof(g->from));
		at += sizeof(h.v6);
	} else {
		if (load_words(ctx, at, &h, sizeof(h.v4)) || !is_udp_for_us(&h.v4))
			return 0;
		g->from = mapped(h.v4.saddr);
		at += sizeof(h.v4);
	}

	int is_for_us = !load_words(ctx, at, &g->udp, sizeof(g->udp) + sizeof(g->gtp)) && is_gpdu(&g->udp, &g->gtp);

	return is_for_us ? at + sizeof(g->udp) + sizeof(g->gtp) : 0;
}

// Reads the UE's packet from a G-PDU whose fixed header ends at `at`. Returns FORWARDED if its session may send it.
INLINE enum outcome admit_uplink(struct xdp_md *ctx, struct inner *in, const struct gpdu *g, __u32 at,
				 struct details **found)
{
	__u32 teid = bpf_ntohl(g->gtp.teid);
	struct session *s = session_at(slot_of_teid(teid), found);
	struct details *d = *found;

	prefetch(s);
	if (config->peer_count && !is_peer(&g->from))
		return UNKNOWN_PEER;
	// For a tunnel that does not exist, Go sends the Error Indication (TS 29.281, 7.3.1).
	if (!s || ONCE(s->state) != LIVE)
		return TO_STACK;
	if (s->default_bearer.teid != teid && !has_dedicated_tunnel(d, teid))
		return TO_STACK;

	in->end = at + bpf_ntohs(g->gtp.length);
	in->at = g->gtp.flags & GTP_HAS_OPTIONS ? skip_gtp_options(ctx, g->gtp.flags, at) : at;
	if (!in->at || in->end > frame_length(ctx))
		return MALFORMED;
	if (!read_inner(ctx, in, UPLINK))
		return MALFORMED;

	if (in->ipv6 && (__u8)(in->flow.key >> PROTOCOL_SHIFT) == IPPROTO_ICMPV6 && !is_routable(&in->remote))
		return TO_STACK; // neighbour discovery
	if (!belongs_to(in, s))
		return FORGED_SOURCE;
	if ((in->flow.remote_port == GTP_USER_PORT || in->flow.remote_port == GTP_CONTROL_PORT) && is_peer(&in->remote))
		return FORBIDDEN_DESTINATION; // a UE must not speak GTP to the core
	return FORWARDED;
}

// Returns the slot of the UE that a packet is for, or -1 if it is for none of the pools.
__noinline int find_ue(struct xdp_md *ctx, __u32 at, __u32 ipv6)
{
	__be64 prefix;
	__be32 address;
	__u32 slot;
	int failed;

	if (ipv6) {
		failed = load_words(ctx, at + offsetof(struct ipv6hdr, daddr), &prefix, sizeof(prefix));
		return !failed && find_prefix(prefix, &slot) ? slot : -1;
	}
	failed = load_words(ctx, at + offsetof(struct iphdr, daddr), &address, sizeof(address));
	return !failed && find_address(address, &slot) ? slot : -1;
}

// Returns the verdict for any frame. What is neither a G-PDU for us nor a packet for a pool is the host's.
__noinline int general_path(struct xdp_md *ctx)
{
	__u32 ingress = ctx->ingress_ifindex;
	__u32 vlan = 0;
	__u32 at = sizeof(struct ethhdr);
	__u32 ipv6, gtp_end;
	struct workspace *work = workspace();
	struct inner *in;
	struct details *d = NULL;
	struct session *s;
	__be16 types[4] __attribute__((aligned(4))); // the EtherType; if it is a VLAN's, the tag and the real one
	int slot;

	if (!work || load_words(ctx, offsetof(struct ethhdr, h_proto), types, sizeof(types)))
		return XDP_PASS;
	in = &work->inner;
	*in = (struct inner){};
	if (types[0] == bpf_htons(ETH_P_8021Q)) {
		vlan = bpf_ntohs(types[1]) & VLAN_ID_MASK;
		types[0] = types[2];
		at += VLAN_TAG_SIZE;
	}
	ipv6 = types[0] == bpf_htons(ETH_P_IPV6);
	if (!ipv6 && types[0] != bpf_htons(ETH_P_IP))
		return XDP_PASS;

	// Uplink. Access and SGi may be one interface, so anything else there may still be downlink.
	if (ingress == config->ports[UPLINK] && vlan == config->vlans[UPLINK]) {
		gtp_end = read_gpdu(ctx, &work->gpdu, at, ipv6);
		if (gtp_end) {
			enum outcome outcome = admit_uplink(ctx, in, &work->gpdu, gtp_end, &d);

			if (outcome == FORWARDED) {
				slot = slot_of_teid(bpf_ntohl(work->gpdu.gtp.teid));
				return forward_general(ctx, in, &work->outer, slot, UPLINK);
			}
			return stop(UPLINK, outcome, d);
		}
	}

	// Downlink.
	if (ingress != config->ports[DOWNLINK] || vlan != config->vlans[DOWNLINK])
		return XDP_PASS;
	slot = find_ue(ctx, at, ipv6);
	if (slot < 0)
		return XDP_PASS;
	s = session_at(slot, &d);
	prefetch(s);
	in->at = at;
	in->end = frame_length(ctx);
	if (!read_inner(ctx, in, DOWNLINK) || in->ipv6 != ipv6)
		return stop(DOWNLINK, MALFORMED, NULL);
	if (s && belongs_to(in, s))
		return forward_general(ctx, in, &work->outer, slot, DOWNLINK);
	return stop(DOWNLINK, NO_SESSION, NULL);
}
