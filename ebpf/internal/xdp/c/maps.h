// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
#pragma once

#include "layout.h"
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define INLINE static __always_inline
#define ONCE(x) (*(volatile typeof(x) *)&(x))
#define rarely(x) __builtin_expect(!!(x), 0)

#define ARRAY(kind, value_type, entries, flags) \
	struct {                                \
		__uint(type, kind);             \
		__type(key, __u32);             \
		__type(value, value_type);      \
		__uint(max_entries, entries);   \
		__uint(map_flags, flags);       \
	}

ARRAY(BPF_MAP_TYPE_ARRAY, struct settings, 1, BPF_F_MMAPABLE) settings SEC(".maps");
ARRAY(BPF_MAP_TYPE_ARRAY, struct filter, FILTER_ARENA, BPF_F_MMAPABLE) filters SEC(".maps");
ARRAY(BPF_MAP_TYPE_PERCPU_ARRAY, struct processor, 1, 0) processors SEC(".maps");
ARRAY(BPF_MAP_TYPE_PERCPU_ARRAY, struct handover, 1, 0) scratch SEC(".maps");

// Sessions are in pages, so that a pool can be added without moving any.
struct page {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct session));
	__uint(max_entries, 1 << PAGE_BITS);
	__uint(map_flags, BPF_F_MMAPABLE);
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__type(key, __u32);
	__uint(max_entries, 1 << (SLOT_BITS - PAGE_BITS));
	__array(values, struct page);
} pages SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 20);
} wakeups SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 23);
} handovers SEC(".maps");

INLINE struct session *session_at(__u32 slot)
{
	__u32 number = slot >> PAGE_BITS, index = slot & ((1 << PAGE_BITS) - 1);
	void *page = bpf_map_lookup_elem(&pages, &number);

	return page ? bpf_map_lookup_elem(page, &index) : NULL;
}

// Undoes the keyed permutation that made a TEID of a slot and a generation.
INLINE __u32 slot_of_teid(const struct settings *config, __u32 teid)
{
	__u32 x = (teid ^ config->key[0]) * config->key[1];

	x = (x ^ x >> 16 ^ config->key[2]) * config->key[3];
	return (x ^ x >> 16) & ((1 << SLOT_BITS) - 1);
}

INLINE int is_peer(const struct settings *config, __be32 address)
{
	for (__u32 i = 0; i < MAX_PEER_NETWORKS && i < config->peer_count; i++)
		if ((address & config->peers[i].mask) == config->peers[i].address)
			return 1;
	return 0;
}
