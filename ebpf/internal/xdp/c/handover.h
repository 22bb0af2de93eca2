// SPDX-License-Identifier: (BSD-2-Clause OR GPL-2.0-only)
// Packets that cannot go on at once.
#pragma once

#include "classify.h"

// Hands the frame to Go as it arrived, since when its start has moved by `shift`.
// What it waits for is a neighbour on an interface, or a bucket of a slot.
static __noinline enum outcome hand_over(struct xdp_md *ctx, enum errand errand, __u32 where, __u32 which, int shift)
{
	__u32 zero = 0;
	struct handover *h = bpf_map_lookup_elem(&scratch, &zero);
	__u64 size;

	if (!h || bpf_xdp_adjust_head(ctx, -shift))
		return HOLD_OVERFLOW;
	size = bpf_xdp_get_buff_len(ctx);
	barrier_var(size);
	if (size < 1 || size > MAX_FRAME || bpf_xdp_load_bytes(ctx, 0, h->frame, size))
		return HOLD_OVERFLOW;
	h->errand = errand;
	h->where = where;
	h->which = which;
	h->reentered = ctx->ingress_ifindex == config->reentry;
	return bpf_ringbuf_output(&handovers, h, offsetof(struct handover, frame) + size, 0) ? HOLD_OVERFLOW : HELD;
}

// Decides what becomes of a packet that its bucket would not pay for. FORWARDED means free of charge.
// The function is global, so that it is verified only once.
__noinline enum outcome unpaid(struct xdp_md *ctx, __u32 teid, __u32 bucket, const struct flow *flow, int shift)
{
	__u32 slot = slot_of_teid(teid), mode;
	struct details *d;
	struct session *s = session_at(slot, &d);
	const struct filter *f;

	if (!s || !flow)
		return NO_SESSION;
	mode = ONCE(bucket_of(s, d, bucket)->mode);
	if (mode & HOLDS)
		return hand_over(ctx, AWAIT_CREDIT, slot, bucket, shift);
	f = mode & RESTRICTS ? first_match(ONCE(s->free_filters), flow, bucket) : NULL;
	if (!f || f->verdict[UPLINK] == BLOCK)
		return NO_CREDIT;
	if (f->verdict[UPLINK] == ALLOW)
		return FORWARDED;
	hand_over(ctx, ANSWER_HTTP, slot, bucket, shift);
	return REDIRECTED;
}
