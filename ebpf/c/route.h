// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Next hops, from the kernel's tables through a short-lived cache.
#pragma once

#include "maps.h"

#define AF_INET 2
#define AF_INET6 10
#define HOP_LIFE_NS 500000000

INLINE struct hop *cached_hop(struct processor *cpu, enum direction direction, __be32 destination)
{
	return &cpu->hops[direction][destination * 2654435761u >> (32 - HOP_BITS)];
}

INLINE int is_routable(const struct address *a)
{
	__u32 lead = bpf_ntohl(a->words[0]), network = bpf_ntohl(a->words[3]) >> 24;

	if (is_mapped(a))
		return network != 0 && network != 127 && network < 224 && a->words[3] != config->address;
	return (a->words[0] | a->words[1]) && lead >> 24 != 0xff && lead >> 22 != 0xfe80 >> 6;
}

// Fills a cache entry, if packets may go there.
__noinline enum outcome look_up_hop(struct xdp_md *ctx, struct hop *hop, const struct address *destination, __u64 direction, __u64 now)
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
	if (result == BPF_FIB_LKUP_RET_NO_NEIGH || query.ifindex == config->slow_path) // the latter is for another handset
		return TO_STACK;
	hop->interface = config->ports[~direction & 1];
	hop->destination = destination->words[3];
	hop->expires = now + HOP_LIFE_NS;
	hop->mtu = query.mtu_result;
	__builtin_memcpy(hop->macs, query.dmac, 6);
	__builtin_memcpy(hop->macs + 6, query.smac, 6);
	return FORWARDED;
}

static __noinline int refresh_hop(struct xdp_md *ctx, struct hop *hop, __be32 destination, __u64 direction, __u64 now)
{
	const struct address address = mapped(destination);

	return look_up_hop(ctx, hop, &address, direction, now) == FORWARDED;
}
