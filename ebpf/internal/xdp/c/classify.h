// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Which rule a packet meets.
#pragma once

#include "maps.h"
#include "wire.h"

struct flow {
	__be32 remote;
	__u32 traits; // protocol, TOS and enum trait
	__u16 remote_port;
	__u16 handset_port;
	__u32 length;
};

// Reads the subscriber's packet, of which `available` octets are there.
INLINE enum outcome read_flow(struct flow *flow, const struct iphdr *ip, const void *end, __u32 available, enum direction direction)
{
	__u32 header = ip->ihl * 4;
	const __be16 *ports = (void *)ip + header;
	__u8 protocol = ip->protocol;

	flow->length = bpf_ntohs(ip->tot_len);
	if (rarely(ip->version != 4 || header < sizeof(*ip) || flow->length < header || flow->length > available))
		return MALFORMED;
	if (rarely(ip->ttl <= 1))
		return TTL_EXPIRED;
	flow->remote = direction == UPLINK ? ip->daddr : ip->saddr;
	flow->traits = protocol << PROTOCOL_SHIFT | ip->tos << TOS_SHIFT | (direction == DOWNLINK ? IS_DOWNLINK : 0);
	flow->remote_port = flow->handset_port = 0;
	if ((protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP) && !(ip->frag_off & bpf_htons(IP_OFFSET))) {
		if (rarely((void *)(ports + 2) > end || flow->length < header + 4))
			return MALFORMED;
		flow->traits |= HAS_PORTS;
		flow->remote_port = bpf_ntohs(ports[direction == UPLINK]);
		flow->handset_port = bpf_ntohs(ports[direction != UPLINK]);
	}
	return FORWARDED;
}

// Returns the first filter of a list that matches. With a bucket, only that bucket's filters count.
INLINE const struct filter *first_match(__u32 list, const struct flow *flow, __u32 bucket)
{
	__u32 first = list >> 8, count = list & 0xff;

	for (__u32 i = 0; i < MAX_FILTERS && i < count; i++) {
		__u32 index = first + i;
		const struct filter *f = bpf_map_lookup_elem(&filters, &index);

		if (!f)
			break;
		if (((flow->remote ^ f->remote) & f->remote_mask) | ((flow->traits ^ f->traits) & f->traits_mask))
			continue;
		if ((__u16)(flow->remote_port - f->remote_port) <= f->remote_span &&
		    (__u16)(flow->handset_port - f->handset_port) <= f->handset_span && (bucket == NONE || bucket == f->bucket))
			return f;
	}
	return NULL;
}
