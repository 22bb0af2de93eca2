package gn

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

type rateCodes struct{ basic, extended byte }

func TestTheEndsOfEachRunOfRateCodes(t *testing.T) {
	for kbps, codes := range map[mobile.Bitrate]rateCodes{
		1:       {basic: 0x01},
		63:      {basic: 0x3f},
		64:      {basic: 0x40},
		568:     {basic: 0x7f},
		576:     {basic: 0x80},
		8640:    {basic: 0xfe},
		8700:    {basic: 0xfe, extended: 0x01},
		16_000:  {basic: 0xfe, extended: 0x4a},
		17_000:  {basic: 0xfe, extended: 0x4b},
		128_000: {basic: 0xfe, extended: 0xba},
		130_000: {basic: 0xfe, extended: 0xbb},
		256_000: {basic: 0xfe, extended: 0xfa},
	} {
		var got rateCodes
		got.basic, got.extended = encodeRate(kbps * 1000)
		expect(t, "the coding", got, codes)
		expect(t, "the rate", decodeRate(codes.basic, codes.extended), kbps*1000)
	}
}

func TestARateWithoutACodeOfItsOwn(t *testing.T) {
	for rate, want := range map[mobile.Bitrate]mobile.Bitrate{0: 256e6, 1: 1000, 71_999: 64_000, 1e9: 256e6} {
		expect(t, "the nearest rate", decodeRate(encodeRate(rate)), want)
	}
}

func TestARelease97ProfileIsBestEffort(t *testing.T) {
	class, rates := parseQoSProfile(fromHex("02 0b921f"))
	expect(t, "the class", class, mobile.Class{QCI: 9, Priority: 6, Preemptable: true})
	expect(t, "the rates", rates, mobile.Rates{})
}
