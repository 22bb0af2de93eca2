// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The user plane. Whatever can still refuse a packet comes before the debit.
#include "classify.h"
#include "debit.h"
#include "police.h"
#include "route.h"

#define MAX_EXTENSIONS 8

char __license[] SEC("license") = "Dual BSD/GPL";

// For the Go bindings, which are generated from the types that are in use.
const struct { enum layout l; enum direction d; enum state s; enum mode m; enum outcome o; enum verdict v; enum trait t; enum errand e; struct session p; } *exported;

struct packet {
	struct xdp_md *ctx;
	const struct settings *config;
	struct processor *cpu;
	struct session *session;
	struct flow flow;
	__u32 slot;
	__u32 offset; // of the subscriber's packet in the frame
};

// Hands the frame to Go as it arrived; `grown` is the room that has since been made in front of it.
static __noinline int hand_over(struct xdp_md *ctx, const struct handover *errand, __u32 grown)
{
	__u32 zero = 0;
	__u64 size = bpf_xdp_get_buff_len(ctx) - grown;
	struct handover *h = bpf_map_lookup_elem(&scratch, &zero);

	barrier_var(size);
	if (!h || size < 1 || size > MAX_FRAME || bpf_xdp_load_bytes(ctx, grown, h->frame, size))
		return 0;
	__builtin_memcpy(h, errand, offsetof(struct handover, frame));
	return !bpf_ringbuf_output(&handovers, h, offsetof(struct handover, frame) + size, 0);
}

INLINE enum outcome hold(struct packet *p, enum errand errand, __u32 bucket, const struct hop *hop, __u32 grown)
{
	__u32 head[] = {errand, p->slot, bucket, hop->interface, hop->destination, p->ctx->ingress_ifindex == p->config->reentry};

	return hand_over(p->ctx, (void *)head, grown) ? HELD : HOLD_OVERFLOW;
}

// Decides what becomes of a packet that its bucket would not pay for. FORWARDED means free of charge.
INLINE enum outcome refuse(struct packet *p, __u32 bucket, const struct hop *hop, __u32 grown)
{
	__u32 mode = ONCE(p->session->buckets[bucket].mode);
	const struct filter *f;

	if (mode & HOLDS)
		return hold(p, AWAIT_CREDIT, bucket, hop, grown);
	if (!(mode & RESTRICTS))
		return NO_CREDIT;
	f = first_match(ONCE(p->session->free_filters), &p->flow, bucket);
	if (!f || f->verdict[UPLINK] == BLOCK)
		return NO_CREDIT;
	if (f->verdict[UPLINK] == ALLOW)
		return FORWARDED;
	hold(p, ANSWER_HTTP, bucket, hop, grown);
	return REDIRECTED;
}

INLINE __u64 peer_of(struct session *s, const struct filter *f)
{
	__u64 dedicated = rarely(f->bearer) ? ONCE(s->bearers[f->bearer & (BEARERS - 1)].peer) : 0;

	return dedicated ? dedicated : ONCE(s->default_bearer.peer);
}

// Writes the headers for the way out. The frame already starts where it will.
INLINE enum outcome rewrite(struct packet *p, const struct filter *f, const struct hop *hop, __u64 peer, enum direction direction)
{
	const int bare = direction == DOWNLINK && rarely(p->session->default_bearer.bare);
	struct ethhdr *eth;
	struct iphdr *ip;

	if (bare)
		bpf_xdp_adjust_head(p->ctx, sizeof(struct gtp));
	eth = frame_start(p->ctx);
	ip = (void *)(eth + 1) + (direction == UPLINK ? 0 : bare ? offsetof(struct tunnel, gtp) : sizeof(struct tunnel));
	if ((void *)(ip + 1) > frame_end(p->ctx))
		return MALFORMED;
	if (direction == DOWNLINK) {
		__u8 tos = f->dscp == NONE ? 0 : f->dscp << 2;

		if (bare)
			write_udp((void *)(eth + 1), p->config->address, peer >> 32, MOBILE_IP_PORT, peer >> 16, p->flow.length, tos);
		else
			write_tunnel((void *)(eth + 1), p->config->address, peer, p->flow.length, tos);
		age(ip, ip->tos);
	} else {
		age(ip, f->dscp == NONE ? ip->tos : f->dscp << 2 | (ip->tos & 3));
	}
	write_ethernet(eth, hop->macs);
	p->cpu->octets[direction] += p->flow.length;
	return FORWARDED;
}

// The way of a packet whose session is known, in either direction.
INLINE enum outcome forward(struct packet *p, __u32 surplus, enum direction direction)
{
	const __u32 grown = direction == DOWNLINK ? sizeof(struct tunnel) : 0;
	struct session *s = p->session;
	const struct filter *f = first_match(ONCE(s->filters), &p->flow, NONE);
	enum outcome outcome = FORWARDED;
	__u64 now, peer = 0;
	__be32 destination = p->flow.remote;
	struct hop *hop;

	if (rarely(!f || f->verdict[direction] != ALLOW))
		return f ? GATE_CLOSED : NO_RULE;
	if (direction == DOWNLINK) {
		peer = peer_of(s, f);
		destination = peer >> 32;
	}
	now = bpf_ktime_get_coarse_ns();
	hop = cached_hop(p->cpu, destination);
	if (rarely(hop->destination != destination || hop->expires < now)) {
		outcome = look_up_hop(p->ctx, hop, destination, p->config->interfaces[direction], now);
		if (outcome != FORWARDED && outcome != HELD)
			return outcome;
	}
	if (rarely(hop->interface != p->config->interfaces[!direction]))
		return direction == UPLINK ? FORBIDDEN_DESTINATION : NO_ROUTE;
	if (rarely(outcome == HELD))
		return hold(p, RESOLVE_NEIGHBOUR, 0, hop, 0);
	if (rarely(p->flow.length + grown > hop->mtu))
		return TOO_BIG;
	if (rarely(!police(s, f, direction, p->flow.length, now)))
		return OVER_RATE;
	if (direction == DOWNLINK && rarely(bpf_xdp_adjust_head(p->ctx, -(int)grown)))
		return TOO_BIG;
	if (f->bucket != NONE && rarely(!debit(s, f->bucket & (BUCKETS - 1), direction, p->flow.length, now))) {
		outcome = refuse(p, f->bucket & (BUCKETS - 1), hop, grown);
		if (outcome != FORWARDED)
			return outcome;
	}
	if (rarely(f->monitors))
		monitor(s, f->monitors, direction, p->flow.length);
	// Neither adjustment can fail: both cut away only what lies around a whole packet.
	if (direction == UPLINK)
		bpf_xdp_adjust_head(p->ctx, p->offset - sizeof(struct ethhdr));
	if (rarely(surplus))
		bpf_xdp_adjust_tail(p->ctx, -surplus);
	return rewrite(p, f, hop, peer, direction);
}

// Returns the offset past the optional fields and extension headers, or zero if they are malformed.
static __noinline __u32 skip_options(struct xdp_md *ctx, __u8 flags)
{
	__u32 offset = sizeof(struct ethhdr) + sizeof(struct tunnel) + 4;
	__u8 next[2]; // the type that ends one header and the length that begins the next

	if (!(flags & GTP_HAS_EXTENSION))
		return offset;
	for (int i = 0; i <= MAX_EXTENSIONS; i++) {
		if (bpf_xdp_load_bytes(ctx, offset - 1, next, sizeof(next)))
			return 0;
		if (!next[0])
			return offset;
		if (!next[1])
			return 0;
		offset += next[1] * 4;
	}
	return 0;
}

INLINE int has_tunnel(struct session *s, __u32 teid)
{
	if (rarely(s->default_bearer.teid != teid)) {
		for (int i = 1; i < BEARERS; i++)
			if (teid && s->bearers[i].teid == teid)
				return 1;
		return 0;
	}
	return 1;
}

INLINE int is_gtp_port(__u16 port) { return port == GTP_USER_PORT || port == GTP_CONTROL_PORT; }

INLINE enum outcome uplink(struct packet *p, const struct tunnel *t)
{
	__u32 teid = bpf_ntohl(t->gtp.teid), size = frame_end(p->ctx) - frame_start(p->ctx);
	__u32 tunnel_end = sizeof(struct ethhdr) + sizeof(*t) + bpf_ntohs(t->gtp.length);
	__u64 offset = sizeof(struct ethhdr) + sizeof(*t);
	const struct iphdr *ip;
	enum outcome outcome;
	struct session *s;

	p->slot = slot_of_teid(p->config, teid);
	p->session = s = session_at(p->slot);
	if (rarely(!s || ONCE(s->state) != LIVE || !has_tunnel(s, teid)))
		return TO_STACK; // Go sends the Error Indication
	if (rarely(t->ip.saddr != s->default_bearer.peer >> 32) && p->config->peer_count && !is_peer(p->config, t->ip.saddr))
		return UNKNOWN_PEER;
	if (rarely(t->gtp.flags & GTP_HAS_OPTIONS))
		offset = skip_options(p->ctx, t->gtp.flags);
	barrier_var(offset);
	if (rarely(!offset || offset > MAX_FRAME || offset > tunnel_end || tunnel_end > size))
		return MALFORMED;
	p->offset = offset;
	ip = frame_start(p->ctx) + offset;
	if (rarely((void *)(ip + 1) > frame_end(p->ctx)))
		return MALFORMED;
	outcome = read_flow(&p->flow, ip, frame_end(p->ctx), tunnel_end - offset, UPLINK);
	if (rarely(outcome != FORWARDED))
		return outcome;
	if (rarely(ip->saddr != s->address))
		return FORGED_SOURCE;
	if (rarely(ip->daddr == p->config->address || (is_gtp_port(p->flow.remote_port) && is_peer(p->config, ip->daddr))))
		return FORBIDDEN_DESTINATION;
	return forward(p, size - offset - p->flow.length, UPLINK);
}

// Returns the slot of a handset's address, one past all slots if it has none, or -1 if it is in no pool.
INLINE __s32 slot_of_address(const struct settings *config, __be32 address)
{
	for (__u32 i = 0; i < MAX_ADDRESS_POOLS && i < config->pool_count; i++) {
		const struct address_pool *pool = &config->pools[i];
		__u32 nth = bpf_ntohl(address) - pool->first;

		if (nth < pool->size)
			return nth < pool->slots ? pool->base + nth : 1 << SLOT_BITS;
	}
	return -1;
}

INLINE enum outcome downlink(struct packet *p, const struct iphdr *ip)
{
	__u32 available = frame_end(p->ctx) - (void *)ip;
	struct session *s = p->session = session_at(p->slot);
	enum outcome outcome;

	if (rarely(!s || ONCE(s->state) != LIVE || s->address != ip->daddr))
		return NO_SESSION;
	outcome = read_flow(&p->flow, ip, frame_end(p->ctx), available, DOWNLINK);
	if (rarely(outcome != FORWARDED))
		return outcome;
	return forward(p, available - p->flow.length, DOWNLINK);
}

// Fragments and packets with IP options go to the stack, and come back by way of Go's socket.
INLINE int is_gpdu(const struct settings *config, const struct tunnel *t)
{
	return t->ip.daddr == config->address && *(__u8 *)&t->ip == 0x45 && t->ip.protocol == IPPROTO_UDP &&
	       !(t->ip.frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_OFFSET)) && t->udp.dest == bpf_htons(GTP_USER_PORT) &&
	       (t->gtp.flags & 0xf0) == GTP_VERSION_1 && t->gtp.type == GTP_GPDU;
}

INLINE int conclude(struct packet *p, enum direction direction, enum outcome outcome, __u32 ingress)
{
	__u32 egress = p->config->interfaces[!direction];
	__u64 index = outcome;

	barrier_var(index);
	if (index < OUTCOMES)
		p->cpu->packets[direction][index]++;
	if (rarely(outcome != FORWARDED))
		return outcome == TO_STACK && ingress != p->config->reentry ? XDP_PASS : XDP_DROP;
	return egress == ingress ? XDP_TX : bpf_redirect(egress, 0);
}

SEC("xdp")
int tollgate(struct xdp_md *ctx)
{
	__u32 zero = 0, ingress = ctx->ingress_ifindex;
	struct packet p = {.ctx = ctx, .config = bpf_map_lookup_elem(&settings, &zero), .cpu = bpf_map_lookup_elem(&processors, &zero)};
	struct ethhdr *eth = frame_start(ctx);
	struct tunnel *t = (void *)(eth + 1);
	__s32 slot;

	if (!p.config || !p.cpu || (void *)(&t->ip + 1) > frame_end(ctx) || eth->h_proto != bpf_htons(ETH_P_IP))
		return XDP_PASS;
	if ((ingress == p.config->interfaces[UPLINK] || ingress == p.config->reentry) && (void *)(t + 1) <= frame_end(ctx) && is_gpdu(p.config, t))
		return conclude(&p, UPLINK, uplink(&p, t), ingress);
	if (ingress != p.config->interfaces[DOWNLINK] && ingress != p.config->reentry)
		return XDP_PASS;
	slot = slot_of_address(p.config, t->ip.daddr);
	if (slot < 0)
		return XDP_PASS;
	p.slot = slot;
	return conclude(&p, DOWNLINK, downlink(&p, &t->ip), ingress);
}
