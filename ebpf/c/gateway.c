// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The user plane's quick way, for plain IPv4 in plain IPv4 tunnels. It leaves all else to general.h.
#include "general.h"

char __license[] SEC("license") = "Dual BSD/GPL";

// For the Go bindings, which are generated from the types that are in use.
const struct { enum layout l; enum direction d; enum state s; enum mode m; enum outcome o; enum verdict v; enum trait t;  struct page p; } *exported SEC(".data");

INLINE int uplink(struct packet *p, const struct tunnel *t)
{
	const enum direction direction = UPLINK;
	__u32 teid = bpf_ntohl(t->gtp.teid), available, declared;
	__u64 tunnel = sizeof(*t);
	const struct iphdr *ip;
	struct session *s;

	if (rarely(!begin(p, slot_of_teid(teid))))
		return UNUSUAL;
	s = p->session;
	if (rarely(s->default_bearer.teid != teid) && !has_dedicated_tunnel(p->details, teid))
		return UNUSUAL;
	if (rarely(t->ip.saddr != s->default_bearer.peer >> 32) && config->peer_count)
		return UNUSUAL;
	declared = sizeof(*t) + bpf_ntohs(t->gtp.length);
	if (rarely(t->gtp.flags & GTP_HAS_OPTIONS)) {
		tunnel = skip_options(p->ctx, t->gtp.flags, sizeof(struct ethhdr) + sizeof(*t)) - sizeof(struct ethhdr);
		barrier_var(tunnel);
		tunnel &= 0x3fff; // more than it can be, which bounds it for any verifier
		barrier_var(tunnel);
		if (tunnel > MAX_FRAME || tunnel > declared)
			return UNUSUAL;
	}
	ip = (void *)t + tunnel;
	available = frame_end(p->ctx) - (void *)t;
	if (rarely((void *)(ip + 1) > frame_end(p->ctx) || declared > available || !read_flow(&p->flow, ip, frame_end(p->ctx), declared - tunnel, UPLINK)))
		return UNUSUAL;
	if (rarely(ip->saddr != s->address || !ip->saddr))
		return STOP(FORGED_SOURCE);
	if (rarely(p->flow.remote_port == GTP_USER_PORT || p->flow.remote_port == GTP_CONTROL_PORT))
		return UNUSUAL;
	p->shift = tunnel;
	p->surplus = available - tunnel - p->flow.length;
	return forward(p, UPLINK);
}

INLINE int downlink(struct packet *p, const struct iphdr *ip, __u32 slot)
{
	__u32 available;

	if (rarely(!begin(p, slot) || p->session->address != ip->daddr))
		return UNUSUAL;
	available = frame_end(p->ctx) - (void *)ip;
	if (rarely(!read_flow(&p->flow, ip, frame_end(p->ctx), available, DOWNLINK)))
		return UNUSUAL;
	p->shift = -(int)sizeof(struct tunnel);
	p->surplus = available - p->flow.length;
	return forward(p, DOWNLINK);
}

INLINE int quick(struct xdp_md *ctx)
{
	__u32 ingress = ctx->ingress_ifindex, slot;
	struct packet p = {.ctx = ctx};
	struct tunnel *t = frame_start(ctx) + sizeof(struct ethhdr);

	if (rarely((void *)(&t->ip + 1) > frame_end(ctx) || ((__be16 *)t)[-1] != bpf_htons(ETH_P_IP)))
		return UNUSUAL;
	if (ingress == config->untagged[UPLINK] && (void *)(t + 1) <= frame_end(ctx) && is_tunnel(&t->ip) && is_gpdu(&t->udp, &t->gtp))
		return uplink(&p, t);
	if (rarely(ingress != config->untagged[DOWNLINK] || !find_address(t->ip.daddr, &slot)))
		return UNUSUAL;
	return downlink(&p, &t->ip, slot);
}

SEC("xdp")
int tollgate(struct xdp_md *ctx)
{
	int verdict = quick(ctx);

	return rarely(verdict == UNUSUAL) ? general(ctx) : verdict;
}
