// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// The maps. Go pins `processors` and `pages` by these names, the global data as "common" and each page as "page_N".
#pragma once

#include "compiler.h"
#include "layout.h"

#define PER_CPU(value_type)                              \
	struct {                                         \
		__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY); \
		__type(key, __u32);                      \
		__type(value, value_type);               \
		__uint(max_entries, 1);                  \
	}

struct common shared; // the only thing in .bss
#define config (&shared.settings)

PER_CPU(struct per_cpu) processors SEC(".maps");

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

// The owners of the sessions that Go should look at.
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 20);
} wakeups SEC(".maps");
