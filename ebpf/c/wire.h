// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Headers as they are on the wire.
#pragma once

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#define GTP_USER_PORT 2152
#define GTP_CONTROL_PORT 2123
#define MOBILE_IP_PORT 4191
#define GTP_VERSION_1 0x30
#define GTP_HAS_OPTIONS 0x07
#define GTP_HAS_EXTENSION 0x04
#define GTP_GPDU 255
#define IP_MORE_FRAGMENTS 0x2000
#define IP_OFFSET 0x1fff
#define TCP_FLAGS_AT 13
#define TCP_SYN 2

struct gtp {
	__u8 flags;
	__u8 type;
	__be16 length;
	__be32 teid;
};

struct tunnel {
	struct iphdr ip;
	struct udphdr udp;
	struct gtp gtp;
};

static __always_inline void *frame_start(const struct xdp_md *ctx) { return (void *)(long)ctx->data; }
static __always_inline void *frame_end(const struct xdp_md *ctx) { return (void *)(long)ctx->data_end; }
static __always_inline __u32 frame_length(const struct xdp_md *ctx) { return frame_end(ctx) - frame_start(ctx); }

static __always_inline __u16 fold(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

// Writes the IP and UDP headers in front of `length` octets, a word at a time.
static __always_inline void write_udp(struct tunnel *t, __be32 source, __be32 destination, __u16 port, __be16 peer_port, __u32 length)
{
	// Don't-fragment is set, so that an identification of zero is lawful (RFC 6864).
	__be32 lead = bpf_htonl(0x45000000 + length + sizeof(t->ip) + sizeof(t->udp)), flags = bpf_htonl(0x4000);
	__be32 route = bpf_htonl(64 << 24 | IPPROTO_UDP << 16), *words = (__be32 *)t;
	__u64 sum = (__u64)lead + flags + route + source + destination;

	words[0] = lead;
	words[1] = flags;
	words[2] = route | fold((sum & 0xffff) + (sum >> 16)) << 16;
	words[3] = source;
	words[4] = destination;
	words[5] = bpf_htons(port) | peer_port << 16;
	words[6] = bpf_htons(length + sizeof(t->udp)); // and no checksum
}

static __always_inline void write_tunnel(struct tunnel *t, __be32 source, __u64 peer, __u16 port, __u32 length)
{
	write_udp(t, source, peer >> 32, port, bpf_htons(GTP_USER_PORT), length + sizeof(t->gtp));
	*(__be16 *)&t->gtp = bpf_htons(GTP_VERSION_1 << 8 | GTP_GPDU);
	t->gtp.length = bpf_htons(length);
	t->gtp.teid = peer;
}

// Lowers the TTL, mending the checksum as RFC 1624 says.
static __always_inline void age(struct iphdr *ip)
{
	__u32 check = ip->check + bpf_htons(0x0100);

	ip->check = check + (check >= 0xffff);
	ip->ttl--;
}

static __always_inline void mark(struct iphdr *ip, __u8 dscp)
{
	__u8 tos = dscp << 2 | (ip->tos & 3);

	ip->check = fold((__u16)~ip->check + (__u16)~bpf_htons(ip->tos) + bpf_htons(tos));
	ip->tos = tos;
}

static __always_inline void write_ethernet(struct ethhdr *eth, const __u8 *macs)
{
	for (int i = 0; i < 3; i++)
		((__u32 *)eth)[i] = ((const __u32 *)macs)[i];
	((__be16 *)eth)[6] = bpf_htons(ETH_P_IP);
}
