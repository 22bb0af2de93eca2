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

// Reads the subscriber's packet, of which `available` octets are there, and says whether it is well formed.
INLINE int read_flow(struct flow *flow, const struct iphdr *ip, const void *end, __u32 available, enum direction direction)
{
	__u32 header = (*(__u8 *)ip - 0x40) * 4; // out of range unless the version is 4
	const __be16 *ports = (void *)ip + (header & 60);
	__u32 protocol = ip->protocol;

	flow->length = bpf_ntohs(ip->tot_len);
	if (rarely(header - sizeof(*ip) > 40 || flow->length < header || flow->length > available))
		return 0;
	flow->traits = (__u64)(direction == UPLINK ? ip->daddr : ip->saddr) << REMOTE_SHIFT | protocol << PROTOCOL_SHIFT |
		       ip->tos << TOS_SHIFT | (direction == DOWNLINK ? IS_DOWNLINK : 0) | HAS_PORTS;
	if (rarely((protocol != IPPROTO_TCP && protocol != IPPROTO_UDP && protocol != IPPROTO_SCTP) || ip->frag_off & bpf_htons(IP_OFFSET))) {
		flow->traits ^= HAS_PORTS;
		flow->remote_port = flow->handset_port = refused(0);
		return 1;
	}
	if (rarely((void *)(ports + 2) > end || flow->length < header + 4))
		return 0;
	flow->remote_port = bpf_ntohs(ports[direction == UPLINK]);
	flow->handset_port = bpf_ntohs(ports[direction != UPLINK]);
	return 1;
}

// Returns the first filter of a list that matches. With a bucket, only that bucket's filters count.
INLINE const struct filter *first_match(__u32 list, const struct flow *flow, __u32 bucket)
{
	const struct filter *f = &shared.filters[list >> 8 & (FILTER_ARENA - 1)];
	__s64 left = list & 0xff;

	barrier_var(left); // or the check is made on a copy, and the verifier does not learn from it
	if (rarely(left > MAX_FILTERS))
		return NULL;
	for (; left > 0; left--, f++) {
		if (!((flow->traits ^ f->traits) & f->traits_mask) && flow->remote_port - f->remote_port <= f->remote_span &&
		    flow->handset_port - f->handset_port <= f->handset_span && (bucket == NONE || bucket == f->bucket))
			// This is f. Found anew, it looks the same to the verifier after any number of turns.
			return &shared.filters[((list >> 8) + (list & 0xff) - left) & (FILTER_ARENA - 1)];
	}
	return NULL;
}
