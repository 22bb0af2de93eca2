// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Next hops, from the kernel's tables through a short-lived cache.
#pragma once

#include "maps.h"

#define AF_INET 2
#define HOP_LIFE_NS 500000000

INLINE struct hop *cached_hop(struct processor *cpu, enum direction direction, __be32 destination)
{
	return &cpu->hops[direction][destination * 2654435761u >> (32 - HOP_BITS)];
}

// Fills a cache entry, if packets may go there. With HELD, the entry is not valid but names the neighbour to resolve.
static __noinline enum outcome look_up_hop(struct xdp_md *ctx, struct hop *hop, __be32 destination, __u64 direction, __u64 now)
{
	struct bpf_fib_lookup query = {.family = AF_INET, .ifindex = config->interfaces[direction], .ipv4_dst = destination};
	__u8 network = bpf_ntohl(destination) >> 24;
	long result;

	if (network == 0 || network == 127 || network >= 224 || destination == config->address)
		return FORBIDDEN_DESTINATION;
	result = bpf_fib_lookup(ctx, &query, sizeof(query), 0);
	if (result == BPF_FIB_LKUP_RET_NOT_FWDED) // one of this host's addresses, or none that it can reach
		return FORBIDDEN_DESTINATION;
	if (result != BPF_FIB_LKUP_RET_SUCCESS && result != BPF_FIB_LKUP_RET_NO_NEIGH)
		return NO_ROUTE;
	if (query.ifindex != config->interfaces[direction ^ 1])
		return direction == UPLINK ? FORBIDDEN_DESTINATION : NO_ROUTE;
	hop->interface = query.ifindex;
	hop->destination = query.ipv4_dst;
	hop->expires = 0;
	if (result == BPF_FIB_LKUP_RET_NO_NEIGH)
		return HELD;
	hop->destination = destination;
	hop->expires = now + HOP_LIFE_NS;
	hop->mtu = query.mtu_result;
	__builtin_memcpy(hop->macs, query.dmac, 6);
	__builtin_memcpy(hop->macs + 6, query.smac, 6);
	return FORWARDED;
}
