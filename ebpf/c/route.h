// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Routing: next hops, from the kernel's tables through a short-lived cache. Go has the same in internal/routes.
#pragma once

#include "address.h"
#include "wire.h"

#define AF_INET 2
#define AF_INET6 10
#define HOP_LIFE_NS 500000000

// These two return the cache entry that a destination would be in.
INLINE struct hop *cached_hop(struct per_cpu *cpu, enum direction direction, __be32 destination)
{
	return &cpu->hops[direction][destination * GOLDEN_RATIO >> (32 - HOP_BITS)];
}

INLINE struct general_hop *cached_general_hop(struct per_cpu *cpu, enum direction direction, const struct address *to)
{
	return &cpu->general_hops[direction][(to->words[1] ^ to->words[3]) * GOLDEN_RATIO >> (32 - GENERAL_HOP_BITS)];
}

// Fills a cache entry and returns FORWARDED, if packets may go there.
__noinline enum outcome look_up_hop(struct xdp_md *ctx, struct hop *hop, const struct address *destination,
				    __u64 direction, __u64 now)
{
	struct bpf_fib_lookup query = {.family = AF_INET6, .ifindex = config->interfaces[direction & 1]};
	long result;

	if (!hop || !destination || !is_routable(destination))
		return FORBIDDEN_DESTINATION;
	__builtin_memcpy(query.ipv6_dst, destination, sizeof(*destination));
	if (is_mapped(destination)) {
		query.family = AF_INET;
		query.ipv4_dst = destination->words[3];
	}

	result = bpf_fib_lookup(ctx, &query, sizeof(query), 0);
	if (result == BPF_FIB_LKUP_RET_NOT_FWDED) // one of this host's addresses, or none that it can reach
		return FORBIDDEN_DESTINATION;
	if (result != BPF_FIB_LKUP_RET_SUCCESS && result != BPF_FIB_LKUP_RET_NO_NEIGH)
		return NO_ROUTE;
	if (query.ifindex != config->interfaces[~direction & 1] && query.ifindex != config->slow_path)
		return direction == UPLINK ? FORBIDDEN_DESTINATION : NO_ROUTE;
	if (result == BPF_FIB_LKUP_RET_NO_NEIGH || query.ifindex == config->slow_path) // the latter is for another UE
		return TO_STACK;

	hop->interface = config->ports[~direction & 1];
	hop->destination = destination->words[3];
	hop->expires = now + HOP_LIFE_NS;
	hop->mtu = query.mtu_result;
	__builtin_memcpy(hop->macs, query.dmac, ETH_ALEN);
	__builtin_memcpy(hop->macs + ETH_ALEN, query.smac, ETH_ALEN);
	return FORWARDED;
}

// The same for the fast path, which needs no reason.
static __noinline int refresh_hop(struct xdp_md *ctx, struct hop *hop, __be32 destination, __u64 direction, __u64 now)
{
	const struct address address = mapped(destination);

	return look_up_hop(ctx, hop, &address, direction, now) == FORWARDED;
}
