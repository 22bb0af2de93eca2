// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The programs that the gateway's is timed with: a wrapper that makes each packet, and two to compare with.
#include "wire.h"

char __license[] SEC("license") = "Dual BSD/GPL";

#define PACKET_SIZE 64
#define DOWNLINK_FRAME_SIZE (sizeof(struct ethhdr) + PACKET_SIZE)
#define UPLINK_FRAME_SIZE (DOWNLINK_FRAME_SIZE + sizeof(struct tunnel))

// What Go sets before a test run.
struct plan {
	__u64 frame[16];
	__u32 sessions;
	__u32 first_address;
	__u32 key[4]; // of the permutation that makes TEIDs, with the multipliers inverted
	__u32 is_uplink;
	__u32 is_ipv6;
	__u32 program; // the one to time, as an index into `programs`
} trial;

// A session of look_up_and_forward, as large as the gateway's.
struct entry {
	__u64 peer;
	__u8 macs[12];
	__u32 interface;
	__u8 unused[104];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__type(key, __u32);
	__type(value, struct entry);
	__uint(max_entries, 1);            // Go sets it to the number of sessions
	__uint(map_flags, BPF_F_MMAPABLE); // which aligns entries with cache lines
} entries SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__type(key, __u32);
	__type(value, __u32);
	__uint(max_entries, 3);
} programs SEC(".maps");

// Gives the frame its first size and headers again, and returns its start or NULL.
INLINE void *restore(struct xdp_md *ctx, const __u32 size)
{
	const __u32 header_words = (size - PACKET_SIZE / 2) / sizeof(__u64);
	__u64 *frame;

	bpf_xdp_adjust_head(ctx, (frame_end(ctx) - frame_start(ctx)) - size);
	frame = frame_start(ctx);
	if ((void *)frame + size > frame_end(ctx))
		return NULL;
	for (__u32 i = 0; i < header_words; i++)
		frame[i] = trial.frame[i];
	return frame;
}

// A repeated test run sees the frame as the last run left it. This puts it back, addresses it to a session at random,
// and goes on to the program that is being timed. For IPv6, the session's number is the lower half of its /64.
SEC("xdp")
int wrapper(struct xdp_md *ctx)
{
	__u32 session = (__u64)bpf_get_prandom_u32() * trial.sessions >> 32;
	__be32 address = bpf_htonl(trial.first_address + session);
	struct ethhdr *eth;

	if (trial.is_uplink) {
		// This line and the TEID's are the inverse of the gateway's slot_of_teid.
		__u32 x = (session ^ session >> 16) * trial.key[3] ^ trial.key[2];
		struct tunnel *t;

		eth = restore(ctx, UPLINK_FRAME_SIZE);
		if (!eth)
			return XDP_ABORTED;
		t = (void *)(eth + 1);
		t->gtp.teid = bpf_htonl((x ^ x >> 16) * trial.key[1] ^ trial.key[0]);
		if (trial.is_ipv6)
			((struct ipv6hdr *)(t + 1))->saddr.in6_u.u6_addr32[1] = address;
		else
			((struct iphdr *)(t + 1))->saddr = address;
	} else {
		eth = restore(ctx, DOWNLINK_FRAME_SIZE);
		if (!eth)
			return XDP_ABORTED;
		if (trial.is_ipv6)
			((struct ipv6hdr *)(eth + 1))->daddr.in6_u.u6_addr32[1] = address;
		else
			((struct iphdr *)(eth + 1))->daddr = address;
	}

	bpf_tail_call(ctx, &programs, trial.program);
	return XDP_ABORTED;
}

// The wrapper's own cost is that of running it with this.
SEC("xdp")
int nothing(struct xdp_md *ctx)
{
	return XDP_REDIRECT;
}

// The least that a gateway can do: one look-up, and forward.
SEC("xdp")
int look_up_and_forward(struct xdp_md *ctx)
{
	struct ethhdr *eth = frame_start(ctx);
	struct tunnel *t = (void *)(eth + 1);
	struct iphdr *inner = (void *)(t + 1);
	struct entry *entry;
	int is_uplink;
	__u32 session;

	if ((void *)(inner + 1) > frame_end(ctx))
		return XDP_DROP;
	is_uplink = t->udp.dest == bpf_htons(GTP_USER_PORT);
	session = bpf_ntohl(is_uplink ? inner->saddr : t->ip.daddr) - trial.first_address;
	entry = bpf_map_lookup_elem(&entries, &session);
	if (!entry)
		return XDP_DROP;

	if (bpf_xdp_adjust_head(ctx, is_uplink ? (int)sizeof(*t) : -(int)sizeof(*t)))
		return XDP_DROP;
	eth = frame_start(ctx);
	t = (void *)(eth + 1);
	if ((void *)(t + 1) > frame_end(ctx))
		return XDP_DROP;
	if (!is_uplink)
		write_tunnel(t, 0, entry->peer, GTP_USER_PORT, PACKET_SIZE);
	write_ethernet(eth, entry->macs);
	return bpf_redirect(entry->interface, 0);
}
