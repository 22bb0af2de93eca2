package mobile

import (
	"fmt"
	"strings"
)

// PLMN identifies a network: three MCC digits, then two or three MNC digits. 00101 and 001001 are different networks.
type PLMN string

const (
	mccDigits     = 3
	minPLMNDigits = mccDigits + 2
	maxPLMNDigits = mccDigits + 3
)

// UnmarshalText reads 001-01 or 00101.
func (p *PLMN) UnmarshalText(text []byte) error {
	digits := string(text)
	if len(digits) > mccDigits && digits[mccDigits] == '-' {
		digits = digits[:mccDigits] + digits[mccDigits+1:]
	}
	if !Digits(digits, minPLMNDigits, maxPLMNDigits) {
		return fmt.Errorf("%q is not a PLMN: write the MCC and the MNC, such as 001-01", text)
	}
	*p = PLMN(digits)
	return nil
}

func (p PLMN) String() string {
	if len(p) < minPLMNDigits {
		return string(p)
	}
	return p.mcc() + "-" + string(p[mccDigits:])
}

func (p PLMN) mcc() string { return string(p[:min(mccDigits, len(p))]) }

// Issued reports whether the IMSI begins with this network's digits.
func (p PLMN) Issued(imsi IMSI) bool { return p != "" && strings.HasPrefix(string(imsi), string(p)) }

// Octets returns the three-octet form of TS 24.008, 10.5.1.3. That is TBCD of the MCC, the MNC's third digit or a
// filler, and the MNC's first two digits.
func (p PLMN) Octets() []byte {
	if len(p) < minPLMNDigits {
		return nil
	}
	mnc := string(p[mccDigits:])
	third := "?" // which packs as the filler
	if len(p) == maxPLMNDigits {
		third = mnc[2:]
	}
	return AppendTBCD(nil, p.mcc()+third+mnc[:2])
}

// ParsePLMN reads the three-octet form, and returns "" if it is malformed.
func ParsePLMN(b []byte) PLMN {
	if len(b) < 3 {
		return ""
	}
	digits := []byte{
		lowNibble(b[0]), highNibble(b[0]), lowNibble(b[1]), // MCC
		lowNibble(b[2]), highNibble(b[2]), highNibble(b[1]), // MNC
	}
	if digits[maxPLMNDigits-1] == tbcdFiller {
		digits = digits[:minPLMNDigits]
	}

	for i, digit := range digits {
		if digit > 9 {
			return ""
		}
		digits[i] += '0'
	}
	return PLMN(digits)
}
