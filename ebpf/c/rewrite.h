// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Writing packets of every shape. The packet has been debited, and nothing here can fail on one that was read whole.
#pragma once

#include "parse.h"

// Lowers the maximum segment size that a SYN offers, so that its segments fit the handset's MTU.
__noinline int clamp_segments(struct xdp_md *ctx, const struct inner *in, __u32 mtu)
{
	const __u32 checksum_at = 16, fixed = 20;
	__u32 at = fixed, end, most;
	__u8 option[4];
	__be16 size, check;

	if (!in || bpf_xdp_load_bytes(ctx, in->transport + 12, option, 1))
		return 0;
	end = (option[0] >> 4) * 4, most = mtu - fixed - (in->ipv6 ? 40 : 20);
	if (in->transport + end > in->at + in->flow.length)
		return 0;
	for (int i = 0; i < 2 * MAX_EXTENSIONS; i++) {
		if (at + sizeof(option) > end || bpf_xdp_load_bytes(ctx, in->transport + at, option, sizeof(option)) || option[0] == 0)
			return 0;
		if (option[0] == 2 && option[1] == 4) {
			__u16 offered = option[2] << 8 | option[3], before = bpf_htons(offered), after = bpf_htons(most);

			if (offered <= most || bpf_xdp_load_bytes(ctx, in->transport + checksum_at, &check, 2))
				return 0;
			size = after;
			if (at & 1) // it straddles two words of the sum
				before = __builtin_bswap16(before), after = __builtin_bswap16(after);
			check = fold((__u16)~check + (__u16)~before + after);
			bpf_xdp_store_bytes(ctx, in->transport + at + 2, &size, 2);
			return bpf_xdp_store_bytes(ctx, in->transport + checksum_at, &check, 2);
		}
		at += option[0] == 1 ? 1 : option[1];
	}
	return 0;
}

// Lowers the packet's TTL, and marks it unless the DSCP is NONE.
INLINE void touch(struct xdp_md *ctx, const struct inner *in, __u8 dscp)
{
	union {
		struct iphdr v4;
		__u8 octets[8];
	} h;

	if (load_words(ctx, in->at, &h, sizeof(h)))
		return;
	if (in->ipv6) {
		h.octets[offsetof(struct ipv6hdr, hop_limit)]--;
		if (dscp != NONE)
			h.octets[0] = 0x60 | dscp >> 2, h.octets[1] = dscp << 6 | (h.octets[1] & 0x3f);
	} else {
		age(&h.v4);
		if (dscp != NONE)
			mark(&h.v4, dscp);
	}
	store_words(ctx, in->at, &h, sizeof(h));
}

// Adds `length` octets of the frame to a checksum.
INLINE __u32 add_up(struct xdp_md *ctx, struct workspace *room, __u32 at, __u32 length, __u32 sum)
{
	for (__u32 done = 0; done < MAX_FRAME && done < length; done += sizeof(room->chunk)) {
		__u64 size = length - done;

		if (size >= sizeof(room->chunk))
			size = sizeof(room->chunk);
		else
			__builtin_memset(room->chunk, 0, sizeof(room->chunk));
		barrier_var(size);
		size = ((size - 1) & (sizeof(room->chunk) - 1)) + 1; // the same, in a way that any verifier can bound
		if (bpf_xdp_load_bytes(ctx, at + done, room->chunk, size))
			break;
		sum = bpf_csum_diff(NULL, 0, room->chunk, sizeof(room->chunk), sum);
	}
	return sum;
}

// Writes the tunnel's headers at an offset, in front of `length` octets.
__noinline int wrap(struct xdp_md *ctx, const struct outer *out, __u32 at, __u32 length)
{
	union {
		struct tunnel v4;
		struct {
			struct ipv6hdr ip;
			struct udphdr udp;
			struct gtp gtp;
		} v6;
		__be32 words[14];
	} h = {};
	struct workspace *room = workspace();
	__u32 sum;

	if (!out || !room)
		return 0;
	if (is_mapped(&out->to)) {
		if (out->bare)
			write_udp(&h.v4, config->address, out->peer >> 32, MOBILE_IP_PORT, out->peer >> 16, length);
		else
			write_tunnel(&h.v4, config->address, out->peer, out->port, length);
		if (out->dscp != NONE)
			mark(&h.v4.ip, out->dscp);
		return out->bare ? store_words(ctx, at, &h, offsetof(struct tunnel, gtp)) : store_words(ctx, at, &h, sizeof(h.v4));
	}
	h.words[0] = bpf_htonl(6 << 28 | (out->dscp == NONE ? 0 : out->dscp << 22));
	h.v6.ip.payload_len = h.v6.udp.len = bpf_htons(sizeof(h.v6.udp) + sizeof(h.v6.gtp) + length);
	h.v6.ip.nexthdr = IPPROTO_UDP, h.v6.ip.hop_limit = 64;
	__builtin_memcpy(&h.v6.ip.saddr, &config->address6, sizeof(struct address));
	__builtin_memcpy(&h.v6.ip.daddr, &out->to, sizeof(struct address));
	h.v6.udp.source = bpf_htons(out->port), h.v6.udp.dest = bpf_htons(GTP_USER_PORT);
	h.v6.gtp = (struct gtp){GTP_VERSION_1, GTP_GPDU, bpf_htons(length), out->peer};
	// Over IPv6 the checksum is not optional (RFC 8200, 8.1).
	sum = bpf_csum_diff(NULL, 0, &h.words[2], sizeof(h.words) - 8, h.v6.udp.len + bpf_htons(IPPROTO_UDP));
	h.v6.udp.check = fold(add_up(ctx, room, at + sizeof(h.v6), length, sum)) ?: 0xffff;
	return store_words(ctx, at, &h, sizeof(h.v6));
}

INLINE void write_link_header(struct xdp_md *ctx, const struct hop *hop, __u32 vlan, int ipv6)
{
	__be16 type = ipv6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP), *tail = (void *)words_at(ctx, sizeof(hop->macs), 3 * sizeof(*tail));

	if (!tail)
		return;
	if (vlan)
		tail[0] = bpf_htons(ETH_P_8021Q), tail[1] = bpf_htons(vlan), tail[2] = type;
	else
		tail[0] = type;
	store_words(ctx, 0, hop->macs, sizeof(hop->macs));
}
