// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Reading packets of every shape, by copying their headers out.
#pragma once

#include "classify.h"

#define MAX_EXTENSIONS 8
#define NO_SLOT (1 << SLOT_BITS)

// Returns that much of the frame, or NULL if it ends sooner.
INLINE __u32 *words_at(struct xdp_md *ctx, __u64 at, const __u32 size)
{
	void *start;

	barrier_var(at);
	if (rarely(at > 0x7fff)) // more than any frame has, which bounds it for the verifier
		return NULL;
	start = frame_start(ctx) + at;
	barrier_var(start);
	return rarely(start + size > frame_end(ctx)) ? NULL : start;
}

// These two do what bpf_xdp_load_bytes and bpf_xdp_store_bytes do, for whole words and without their calls.
INLINE int load_words(struct xdp_md *ctx, __u32 at, void *to, const __u32 size)
{
	const __u32 *from = words_at(ctx, at, size);

	if (from)
		__builtin_memcpy(__builtin_assume_aligned(to, 4), from, size);
	return !from;
}

INLINE int store_words(struct xdp_md *ctx, __u32 at, const void *from, const __u32 size)
{
	__u32 *to = words_at(ctx, at, size);

	if (to)
		__builtin_memcpy(to, __builtin_assume_aligned(from, 4), size);
	return !to;
}

// Fragments and packets with IP options go to the stack, and reach the slow path by way of its socket.
INLINE int is_tunnel(const struct iphdr *ip)
{
	return ip->daddr == config->address && *(__u8 *)ip == 0x45 && ip->protocol == IPPROTO_UDP && !(ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_OFFSET));
}

INLINE int is_gpdu(const struct udphdr *udp, const struct gtp *gtp)
{
	return udp->dest == bpf_htons(GTP_USER_PORT) && (*(__be16 *)gtp & bpf_htons(0xf0ff)) == bpf_htons(GTP_VERSION_1 << 8 | GTP_GPDU);
}

// Returns where GTP's optional fields and extensions end, given where they begin, or zero if they are malformed.
__noinline __u32 skip_options(struct xdp_md *ctx, __u8 flags, __u32 at)
{
	__u8 next[2]; // the type that ends one header and the length that begins the next

	at += 4;
	if (!(flags & GTP_HAS_EXTENSION))
		return at;
	for (int i = 0; i <= MAX_EXTENSIONS; i++) {
		if (bpf_xdp_load_bytes(ctx, at - 1, next, sizeof(next)))
			return 0;
		if (!next[0])
			return at;
		if (!next[1])
			return 0;
		at += next[1] * 4;
	}
	return 0;
}

// These two say whether an address is in a pool, and if so in which slot its session would be.
INLINE int find_address(__be32 address, __u32 *slot)
{
	for (__u32 i = 0; i < MAX_ADDRESS_POOLS && i < config->pool_count; i++) {
		const struct address_pool *pool = &config->pools[i];
		__u32 nth = bpf_ntohl(address) - pool->first;

		if (nth < pool->size) {
			*slot = nth < pool->slots ? pool->base + nth : NO_SLOT;
			return 1;
		}
	}
	return 0;
}

INLINE int find_prefix(__be64 prefix, __u32 *slot)
{
	for (__u32 i = 0; i < MAX_ADDRESS_POOLS && i < config->prefix_pool_count; i++) {
		const struct prefix_pool *pool = &config->prefix_pools[i];
		__u64 nth = bpf_be64_to_cpu(prefix) - pool->first;

		if (nth < pool->size) {
			*slot = nth < pool->used ? ONCE(shared.prefix_slots[(pool->base + nth) & (MAX_PREFIXES - 1)]) : NO_SLOT;
			return 1;
		}
	}
	return 0;
}

// A subscriber's packet.
struct inner {
	__u32 at, end; // in the frame; it may be shorter than that
	struct flow flow;
	struct remote rest;
	struct address remote, handset;
	__u32 transport; // where that header is
	__u8 ipv6, ttl, is_fragment, is_syn;
};

// What the outer headers of a G-PDU say.
struct arrival {
	struct address from;
	struct udphdr udp;
	struct gtp gtp;
};

// Where a downlink packet goes.
struct outer {
	struct address to;
	__u64 peer;
	__u32 size; // of the headers
	__u16 port;
	__u8 dscp, bare;
};

// What would not fit on the stack.
struct workspace {
	struct inner inner;
	struct arrival arrival;
	struct outer outer;
	__be32 chunk[64]; // of a packet whose checksum is being made
};

PER_PROCESSOR(struct workspace) workspaces SEC(".maps");

INLINE struct workspace *workspace(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&workspaces, &zero);
}

INLINE int is_extension(__u32 protocol)
{
	return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING || protocol == IPPROTO_DSTOPTS || protocol == IPPROTO_AH;
}

// Fills in the rest of a packet whose place is given, and says whether it is well formed.
__noinline int read_inner(struct xdp_md *ctx, struct inner *in, __u64 direction)
{
	union {
		struct iphdr v4;
		struct ipv6hdr v6;
		__u8 octets[TCP_FLAGS_AT + 1];
		__be16 ports[2];
	} h;
	struct address source, destination;
	__u32 protocol, tos, header;

	if (!in || in->at + sizeof(h.v4) > in->end || load_words(ctx, in->at, &h, sizeof(h.v4)))
		return 0;
	if (h.v4.version == 4 && h.v4.ihl >= 5) {
		header = h.v4.ihl * 4, protocol = h.v4.protocol, tos = h.v4.tos, in->ttl = h.v4.ttl;
		in->flow.length = bpf_ntohs(h.v4.tot_len);
		in->is_fragment = !!(h.v4.frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_OFFSET));
		source = mapped(h.v4.saddr), destination = mapped(h.v4.daddr);
	} else if (h.v4.version == 6 && !load_words(ctx, in->at, &h, sizeof(h.v6))) {
		header = sizeof(h.v6), protocol = h.v6.nexthdr, tos = bpf_ntohs(h.ports[0]) >> 4 & 0xff, in->ttl = h.v6.hop_limit, in->ipv6 = 1;
		in->flow.length = sizeof(h.v6) + bpf_ntohs(h.v6.payload_len);
		__builtin_memcpy(&source, &h.v6.saddr, sizeof(source));
		__builtin_memcpy(&destination, &h.v6.daddr, sizeof(destination));
		#pragma unroll // the loop that clang would make is one that Linux 6.1 refuses
		for (int i = 0; i < MAX_EXTENSIONS; i++) {
			if (!is_extension(protocol))
				break;
			if (bpf_xdp_load_bytes(ctx, in->at + header, &h, 2))
				return 0;
			header += protocol == IPPROTO_AH ? (h.octets[1] + 2) * 4 : (h.octets[1] + 1) * 8;
			protocol = h.octets[0];
		}
		in->is_fragment = protocol == IPPROTO_FRAGMENT;
		if (is_extension(protocol) || is_mapped(&source) || is_mapped(&destination))
			return 0;
	} else {
		return 0;
	}
	if (header > in->flow.length || in->at + in->flow.length > in->end)
		return 0;
	in->remote = direction == UPLINK ? destination : source;
	in->handset = direction == UPLINK ? source : destination;
	in->rest = (struct remote){(__u64)bpf_ntohl(in->remote.words[2]) << 32 | bpf_ntohl(in->remote.words[3]), bpf_ntohl(in->remote.words[1])};
	in->flow.traits = protocol << PROTOCOL_SHIFT | tos << TOS_SHIFT | (direction == DOWNLINK ? IS_DOWNLINK : 0) |
			  (in->ipv6 ? (__u64)in->remote.words[0] << REMOTE_SHIFT | IS_IPV6 : (__u64)in->remote.words[3] << REMOTE_SHIFT);
	in->transport = in->at + header;
	if (in->is_fragment || (protocol != IPPROTO_TCP && protocol != IPPROTO_UDP && protocol != IPPROTO_SCTP))
		return 1;
	if (header + 4 > in->flow.length || load_words(ctx, in->transport, &h, 4))
		return 0;
	in->flow.traits |= HAS_PORTS;
	in->flow.remote_port = bpf_ntohs(direction == UPLINK ? h.ports[1] : h.ports[0]);
	in->flow.handset_port = bpf_ntohs(direction == UPLINK ? h.ports[0] : h.ports[1]);
	in->is_syn = protocol == IPPROTO_TCP && header + 20 <= in->flow.length && !load_words(ctx, in->transport, &h, 16) &&
		     h.octets[TCP_FLAGS_AT] & TCP_SYN;
	return 1;
}
