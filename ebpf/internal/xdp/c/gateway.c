// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The user plane: which packets are ours, and whose they are.
#include "forward.h"

#define MAX_EXTENSIONS 8

char __license[] SEC("license") = "Dual BSD/GPL";

// For the Go bindings, which are generated from the types that are in use.
const struct { enum layout l; enum direction d; enum state s; enum mode m; enum outcome o; enum verdict v; enum trait t; enum errand e; struct page p; } *exported SEC(".data");

// Returns the size of the tunnel's headers with their optional fields and extensions, or zero if they are malformed.
static __noinline __u32 skip_options(struct xdp_md *ctx, __u8 flags)
{
	__u32 size = sizeof(struct tunnel) + 4;
	__u8 next[2]; // the type that ends one header and the length that begins the next

	if (!(flags & GTP_HAS_EXTENSION))
		return size;
	for (int i = 0; i <= MAX_EXTENSIONS; i++) {
		if (bpf_xdp_load_bytes(ctx, sizeof(struct ethhdr) + size - 1, next, sizeof(next)))
			return 0;
		if (!next[0])
			return size;
		if (!next[1])
			return 0;
		size += next[1] * 4;
	}
	return 0;
}

static __noinline int has_dedicated_tunnel(const struct details *d, __u32 teid)
{
	for (int i = 1; i < BEARERS; i++)
		if (teid && d->bearers[i].teid == teid)
			return 1;
	return 0;
}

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
		p->cpu->jiffies = jiffies;
		p->cpu->now = bpf_ktime_get_coarse_ns();
	}
	return 1;
}

INLINE int uplink(struct packet *p, const struct tunnel *t)
{
	const enum direction direction = UPLINK;
	__u32 teid = bpf_ntohl(t->gtp.teid), available, declared;
	__u64 tunnel = sizeof(*t);
	const struct iphdr *ip;
	struct session *s;

	if (rarely(!begin(p, slot_of_teid(teid))))
		return STOP(TO_STACK); // Go sends the Error Indication
	s = p->session;
	if (rarely(s->default_bearer.teid != teid) && !has_dedicated_tunnel(p->details, teid))
		return STOP(TO_STACK);
	if (rarely(t->ip.saddr != s->default_bearer.peer >> 32) && config->peer_count && !is_peer(t->ip.saddr))
		return STOP(UNKNOWN_PEER);
	declared = sizeof(*t) + bpf_ntohs(t->gtp.length);
	if (rarely(t->gtp.flags & GTP_HAS_OPTIONS)) {
		tunnel = skip_options(p->ctx, t->gtp.flags);
		barrier_var(tunnel);
		if (!tunnel || tunnel > MAX_FRAME || tunnel > declared)
			return STOP(MALFORMED);
	}
	ip = (void *)t + tunnel;
	available = frame_end(p->ctx) - (void *)t;
	if (rarely((void *)(ip + 1) > frame_end(p->ctx) || declared > available || !read_flow(&p->flow, ip, frame_end(p->ctx), declared - tunnel, UPLINK)))
		return STOP(MALFORMED);
	if (rarely(ip->saddr != s->address))
		return STOP(FORGED_SOURCE);
	if (rarely(ip->ttl <= 1))
		return STOP(TTL_EXPIRED);
	p->shift = tunnel;
	p->surplus = available - tunnel - p->flow.length;
	if (rarely(p->flow.remote_port == GTP_USER_PORT || p->flow.remote_port == GTP_CONTROL_PORT) && is_peer(remote_of(&p->flow)))
		return STOP(FORBIDDEN_DESTINATION);
	return forward(p, UPLINK);
}

INLINE int downlink(struct packet *p, const struct iphdr *ip, __u32 slot)
{
	const enum direction direction = DOWNLINK;
	__u32 available;

	if (rarely(!begin(p, slot) || p->session->address != ip->daddr))
		return STOP(NO_SESSION);
	available = frame_end(p->ctx) - (void *)ip;
	if (rarely(!read_flow(&p->flow, ip, frame_end(p->ctx), available, DOWNLINK)))
		return STOP(MALFORMED);
	if (rarely(ip->ttl <= 1))
		return STOP(TTL_EXPIRED);
	p->shift = -(int)sizeof(struct tunnel);
	p->surplus = available - p->flow.length;
	return forward(p, DOWNLINK);
}

// Fragments and packets with IP options go to the stack, and come back by way of Go's socket.
INLINE int is_gpdu(const struct tunnel *t)
{
	return t->ip.daddr == config->address && *(__u8 *)&t->ip == 0x45 && t->ip.protocol == IPPROTO_UDP &&
	       !(t->ip.frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_OFFSET)) && t->udp.dest == bpf_htons(GTP_USER_PORT) &&
	       (*(__be16 *)&t->gtp & bpf_htons(0xf0ff)) == bpf_htons(GTP_VERSION_1 << 8 | GTP_GPDU);
}

SEC("xdp")
int tollgate(struct xdp_md *ctx)
{
	__u32 ingress = ctx->ingress_ifindex;
	struct packet p = {.ctx = ctx};
	struct tunnel *t = frame_start(ctx) + sizeof(struct ethhdr);

	if (rarely((void *)(&t->ip + 1) > frame_end(ctx) || ((__be16 *)t)[-1] != bpf_htons(ETH_P_IP)))
		return XDP_PASS;
	if ((ingress == config->interfaces[UPLINK] || ingress == config->reentry) && (void *)(t + 1) <= frame_end(ctx) && is_gpdu(t))
		return uplink(&p, t);
	if (rarely(ingress != config->interfaces[DOWNLINK] && ingress != config->reentry))
		return XDP_PASS;
	for (__u32 i = 0; i < MAX_ADDRESS_POOLS && i < config->pool_count; i++) {
		const struct address_pool *pool = &config->pools[i];
		__u32 nth = bpf_ntohl(t->ip.daddr) - pool->first;

		if (nth < pool->size)
			return downlink(&p, &t->ip, nth < pool->slots ? pool->base + nth : 1 << SLOT_BITS);
	}
	return XDP_PASS;
}
