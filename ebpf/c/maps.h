// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
#pragma once

#include "layout.h"
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define INLINE static __always_inline
#define ONCE(x) (*(volatile typeof(x) *)&(x))
#define rarely(x) __builtin_expect(!!(x), 0)

// Left to itself, the compiler stores each check's outcome before making the check, for every packet.
#define refused(outcome) ({ __u64 held_back = outcome; asm volatile("" : "+r"(held_back)); held_back; })

#define PER_PROCESSOR(value_type)                        \
	struct {                                         \
		__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY); \
		__type(key, __u32);                      \
		__type(value, value_type);               \
		__uint(max_entries, 1);                  \
	}

struct common shared; // the only thing in .bss
#define config (&shared.settings)

PER_PROCESSOR(struct processor) processors SEC(".maps");

// Sessions are in pages, so that a pool can be added without moving any.
struct page_map {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct page));
	__uint(max_entries, 1);
	__uint(map_flags, BPF_F_MMAPABLE);
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__type(key, __u32);
	__uint(max_entries, 1 << (SLOT_BITS - PAGE_BITS));
	__array(values, struct page_map);
} pages SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 20);
} wakeups SEC(".maps");

INLINE struct session *session_at(__u32 slot, struct details **details)
{
	__u32 number = slot >> PAGE_BITS, zero = 0, index = slot & ((1 << PAGE_BITS) - 1);
	void *map = bpf_map_lookup_elem(&pages, &number);
	struct page *page = map ? bpf_map_lookup_elem(map, &zero) : NULL;

	if (rarely(!page))
		return NULL;
	*details = &page->details[index];
	return &page->sessions[index];
}

INLINE struct bucket *bucket_of(struct session *s, struct details *d, __u64 index)
{
	return index ? &d->buckets[index & (BUCKETS - 1)] : &s->first_bucket;
}

// Undoes the keyed permutation that made a TEID of a slot and a generation.
INLINE __u32 slot_of_teid(__u32 teid)
{
	__u32 x = (teid ^ config->key[0]) * config->key[1];

	x = (x ^ x >> 16 ^ config->key[2]) * config->key[3];
	return (x ^ x >> 16) & ((1 << SLOT_BITS) - 1);
}

INLINE struct address mapped(__be32 address) { return (struct address){{0, 0, bpf_htonl(0xffff), address}}; }

INLINE int same(const struct address *a, const struct address *b)
{
	__u32 difference = 0;

	for (int i = 0; i < 4; i++)
		difference |= a->words[i] ^ b->words[i];
	return !difference;
}

INLINE int is_mapped(const struct address *a) { return !(a->words[0] | a->words[1] | (a->words[2] ^ bpf_htonl(0xffff))); }

// Functions that are not static are verified only once.
__noinline int is_peer(const struct address *address)
{
	for (__u32 i = 0; address && i < MAX_PEER_NETWORKS && i < config->peer_count; i++) {
		struct address masked;

		for (int word = 0; word < 4; word++)
			masked.words[word] = address->words[word] & config->peers[i].mask.words[word];
		if (same(&masked, &config->peers[i].address))
			return 1;
	}
	return 0;
}
