// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Which rule a packet meets.
#pragma once

#include "maps.h"
#include "wire.h"

struct flow {
	__u64 traits;
	__u32 remote_port;
	__u32 handset_port;
	__u64 length;
};

INLINE __be32 remote_of(const struct flow *flow) { return flow->traits >> REMOTE_SHIFT; }

// The rest of a remote IPv6 address, as a filter has it.
struct remote {
	__u64 low, middle;
};

// The source port of a flow's tunnel, by which receivers spread their load. It is one of the dynamic ports.
INLINE __u16 port_of(const struct flow *flow, __u32 teid)
{
	return 0xc000 | (remote_of(flow) ^ teid ^ flow->remote_port << 16 ^ flow->handset_port) * 2654435761u >> 18;
}

// Reads an IPv4 packet, of which `available` octets are there, and says whether it is one for the quick way:
// well formed, with hops to spare, neither a fragment nor the start of a TCP connection.
INLINE int read_flow(struct flow *flow, const struct iphdr *ip, const void *end, __u32 available, enum direction direction)
{
	__u32 header = (*(__u8 *)ip - 0x40) * 4; // out of range unless the version is 4
	const __be16 *ports = (void *)ip + (header & 60);
	__u32 protocol = ip->protocol;

	flow->length = bpf_ntohs(ip->tot_len);
	if (rarely(header - sizeof(*ip) > 40 || flow->length < header || flow->length > available))
		return 0;
	if (rarely(ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_OFFSET) || ip->ttl <= 1))
		return 0;
	flow->traits = (__u64)(direction == UPLINK ? ip->daddr : ip->saddr) << REMOTE_SHIFT | protocol << PROTOCOL_SHIFT |
		       ip->tos << TOS_SHIFT | (direction == DOWNLINK ? IS_DOWNLINK : 0) | HAS_PORTS;
	if (rarely(protocol != IPPROTO_TCP && protocol != IPPROTO_UDP && protocol != IPPROTO_SCTP)) {
		flow->traits ^= HAS_PORTS;
		flow->remote_port = flow->handset_port = refused(0);
		return 1;
	}
	if (rarely((void *)(ports + 2) > end || flow->length < header + 4))
		return 0;
	if (protocol == IPPROTO_TCP && rarely((void *)ports + TCP_FLAGS_AT + 1 > end || ((__u8 *)ports)[TCP_FLAGS_AT] & TCP_SYN))
		return 0;
	flow->remote_port = bpf_ntohs(ports[direction == UPLINK]);
	flow->handset_port = bpf_ntohs(ports[direction != UPLINK]);
	return 1;
}

INLINE __u64 differs(const struct filter *f, const struct remote *remote)
{
	return (remote->middle ^ f->remote_middle) >> (f->shifts[0] & 63) | (remote->low ^ f->remote_low) >> (f->shifts[1] & 63) >> (f->shifts[2] & 63);
}

INLINE int matches(const struct filter *f, const struct flow *flow)
{
	return !((flow->traits ^ f->traits) & f->traits_mask) && flow->remote_port - f->remote_port <= f->remote_span &&
	       flow->handset_port - f->handset_port <= f->handset_span;
}

__noinline int matches_wholly(__u32 index, const struct flow *flow, const struct remote *remote, __u32 bucket, __u32 bucket_mask)
{
	const struct filter *f = &shared.filters[index & (FILTER_ARENA - 1)];

	return flow && remote && matches(f, flow) && !differs(f, remote) && !((f->bucket ^ bucket) & bucket_mask);
}

// Returns the index of the first filter that matches a packet of either family, and has the bucket as far as the mask goes.
__noinline __u32 find_filter(__u32 list, const struct flow *flow, const struct remote *remote, __u32 bucket, __u32 bucket_mask)
{
	for (__u32 i = 0; i < MAX_FILTERS && i < (list & 0xff); i++)
		if (matches_wholly((list >> 8) + i, flow, remote, bucket, bucket_mask))
			return (list >> 8) + i;
	return FILTER_ARENA;
}

INLINE const struct filter *filter_at(__u64 index)
{
	barrier_var(index);
	return index < FILTER_ARENA ? &shared.filters[index] : NULL;
}

// The same as find_filter for IPv4 and any bucket, and quicker.
INLINE const struct filter *first_match(__u32 list, const struct flow *flow)
{
	const struct filter *f = &shared.filters[list >> 8 & (FILTER_ARENA - 1)];
	__s64 left = list & 0xff;

	barrier_var(left); // or the check is made on a copy, and the verifier does not learn from it
	if (rarely(left > MAX_FILTERS))
		return NULL;
	for (; left > 0; left--, f++) {
		if (matches(f, flow))
			// This is f. Found anew, it looks the same to the verifier after any number of turns.
			return &shared.filters[((list >> 8) + (list & 0xff) - left) & (FILTER_ARENA - 1)];
	}
	return NULL;
}
