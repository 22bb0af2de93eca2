// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Packets that cannot go on at once.
#pragma once

#include "classify.h"

// Hands the frame to Go as it arrived; `grown` is the room that has since been made in front of it.
// What it waits for is a neighbour on an interface, or a bucket of the session with a TEID.
static __noinline enum outcome hand_over(struct xdp_md *ctx, enum errand errand, __u32 where, __u32 which, __u32 grown)
{
	__u32 zero = 0;
	__u64 size = bpf_xdp_get_buff_len(ctx) - grown;
	struct handover *h = bpf_map_lookup_elem(&scratch, &zero);

	barrier_var(size);
	if (!h || size < 1 || size > MAX_FRAME || bpf_xdp_load_bytes(ctx, grown, h->frame, size))
		return HOLD_OVERFLOW;
	h->errand = errand;
	h->where = where;
	h->which = which;
	h->reentered = ctx->ingress_ifindex == config->reentry;
	return bpf_ringbuf_output(&handovers, h, offsetof(struct handover, frame) + size, 0) ? HOLD_OVERFLOW : HELD;
}

// Decides what becomes of a packet that its bucket would not pay for. FORWARDED means free of charge.
// The ports are the remote one above the handset's. The function is global so that it is verified only once.
__noinline enum outcome unpaid(struct xdp_md *ctx, __u32 teid, __u32 bucket, __u64 traits, __u32 ports)
{
	struct flow flow = {.traits = traits, .remote_port = ports >> 16, .handset_port = ports & 0xffff};
	__u32 slot = slot_of_teid(teid), grown = traits & IS_DOWNLINK ? sizeof(struct tunnel) : 0, mode;
	struct details *d;
	struct session *s = session_at(slot, &d);
	const struct filter *f;

	if (!s)
		return NO_SESSION;
	mode = ONCE(bucket_of(s, d, bucket)->mode);
	if (mode & HOLDS)
		return hand_over(ctx, AWAIT_CREDIT, slot, bucket, grown);
	f = mode & RESTRICTS ? first_match(ONCE(s->free_filters), &flow, bucket) : NULL;
	if (!f || f->verdict[UPLINK] == BLOCK)
		return NO_CREDIT;
	if (f->verdict[UPLINK] == ALLOW)
		return FORWARDED;
	hand_over(ctx, ANSWER_HTTP, slot, bucket, grown);
	return REDIRECTED;
}
