// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Headers as they are on the wire.
#pragma once

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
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

static __always_inline __u16 fold(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

// Writes the IP and UDP headers in front of `length` octets.
static __always_inline void write_udp(struct tunnel *t, __be32 source, __be32 destination, __u16 port, __be16 peer_port, __u32 length, __u8 tos)
{
	__be16 total = bpf_htons(length + sizeof(t->ip) + sizeof(t->udp)), lead = bpf_htons(0x4500 | tos);
	// Don't-fragment is set, so that an identification of zero is lawful (RFC 6864).
	__u32 fixed = bpf_htons(0x4000) + bpf_htons(64 << 8 | IPPROTO_UDP);

	*(__be16 *)&t->ip = lead;
	t->ip.tot_len = total;
	t->ip.id = 0;
	t->ip.frag_off = bpf_htons(0x4000);
	t->ip.ttl = 64;
	t->ip.protocol = IPPROTO_UDP;
	t->ip.check = fold(lead + total + fixed + (source >> 16) + (source & 0xffff) + (destination >> 16) + (destination & 0xffff));
	t->ip.saddr = source;
	t->ip.daddr = destination;
	t->udp.source = bpf_htons(port);
	t->udp.dest = peer_port;
	t->udp.len = bpf_htons(length + sizeof(t->udp));
	t->udp.check = 0;
}

static __always_inline void write_tunnel(struct tunnel *t, __be32 source, __u64 peer, __u32 length, __u8 tos)
{
	write_udp(t, source, peer >> 32, GTP_USER_PORT, bpf_htons(GTP_USER_PORT), length + sizeof(t->gtp), tos);
	t->gtp.flags = GTP_VERSION_1;
	t->gtp.type = GTP_GPDU;
	t->gtp.length = bpf_htons(length);
	t->gtp.teid = peer;
}

// Lowers the TTL and sets the TOS, mending the checksum as RFC 1624 says.
static __always_inline void age(struct iphdr *ip, __u8 tos)
{
	__u32 sum = (__u16)~ip->check + (__u16)~bpf_htons(0x0100);

	if (tos != ip->tos) {
		sum += (__u16)~bpf_htons(ip->tos) + bpf_htons(tos);
		ip->tos = tos;
	}
	ip->ttl--;
	ip->check = fold(sum);
}

static __always_inline void write_ethernet(struct ethhdr *eth, const __u8 *macs)
{
	for (int i = 0; i < 3; i++)
		((__u32 *)eth)[i] = ((const __u32 *)macs)[i];
	eth->h_proto = bpf_htons(ETH_P_IP);
}
