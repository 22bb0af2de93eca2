// Package mobile holds the vocabulary that every role shares: identities,
// quantities, and the description of one subscriber's connection.
package mobile

import (
	"fmt"
	"regexp"
	"strings"
)

// IMSI identifies a subscriber: 6 to 15 decimal digits.
type IMSI string

// MSISDN is a telephone number in international form, digits only.
type MSISDN string

// MEI identifies a handset: an IMEI of 15 digits or an IMEISV of 16.
type MEI string

// TEID is a GTP tunnel endpoint identifier.
type TEID uint32

// EBI identifies one of a handset's bearers.
type EBI uint8

// RatingGroup names the traffic that shares one price.
type RatingGroup uint32

// Digits reports whether text is between shortest and longest decimal digits.
func Digits(text string, shortest, longest int) bool {
	for i := range len(text) {
		if text[i]-'0' > 9 {
			return false
		}
	}
	return len(text) >= shortest && len(text) <= longest
}

// Valid reports whether the IMSI is well formed.
func (i IMSI) Valid() bool { return Digits(string(i), 6, 15) }

// IMSIOf folds the spellings of one user together: an IMSI, or an NAI that
// holds one, with or without the digit that names the EAP method (TS 23.003, 19.3).
// It returns "" for anything else.
func IMSIOf(identity string) IMSI {
	if IMSI(identity).Valid() {
		return IMSI(identity)
	}
	user, realm, _ := strings.Cut(strings.ToLower(identity), "@")
	if len(user) == 16 || strings.HasPrefix(realm, "nai.epc.") && len(user) > 4 && !strings.Contains(realm, ".mcc"+user[:3]) {
		user = user[1:]
	}
	if !IMSI(user).Valid() {
		return ""
	}
	return IMSI(user)
}

var scientific = regexp.MustCompile(`^\d([.,]\d+)?[eE]\+?\d+$`)

// UnmarshalText reads an IMSI or an IMSI prefix.
func (i *IMSI) UnmarshalText(text []byte) error {
	if err := i.UnmarshalPrefix(text); err != nil || i.Valid() {
		return err
	}
	return fmt.Errorf("%s is too short for an IMSI: write all its digits, with the leading zeros", text)
}

// UnmarshalPrefix is UnmarshalText for any number of an IMSI's first digits.
func (i *IMSI) UnmarshalPrefix(text []byte) error {
	if scientific.Match(text) {
		return fmt.Errorf("%s is an IMSI that a spreadsheet has turned into a number, and its digits are lost: format the column as text, and enter it again", text)
	} else if !Digits(string(text), 1, 15) {
		return fmt.Errorf("%q is not an IMSI: write up to 15 digits", text)
	}
	*i = IMSI(text)
	return nil
}

// PLMN identifies a network: three MCC digits, then two or three MNC digits.
// 00101 and 001001 are different networks.
type PLMN string

// UnmarshalText reads 001-01 or 00101.
func (p *PLMN) UnmarshalText(text []byte) error {
	digits := string(text)
	if len(digits) > 3 && digits[3] == '-' {
		digits = digits[:3] + digits[4:]
	}
	if !Digits(digits, 5, 6) {
		return fmt.Errorf("%q is not a PLMN: write the MCC and the MNC, such as 001-01", text)
	}
	*p = PLMN(digits)
	return nil
}

func (p PLMN) String() string {
	if len(p) < 5 {
		return string(p)
	}
	return string(p[:3] + "-" + p[3:])
}

// Issued reports whether the IMSI begins with this network's digits.
func (p PLMN) Issued(imsi IMSI) bool { return p != "" && strings.HasPrefix(string(imsi), string(p)) }

// Octets returns the three-octet form of TS 24.008, clause 10.5.1.3.
func (p PLMN) Octets() []byte {
	if len(p) < 5 {
		return nil
	}
	digits := string(p[:3]) + "?" + string(p[3:5]) // '?' packs as the filler
	if len(p) == 6 {
		digits = string(p[:3] + p[5:] + p[3:5])
	}
	return AppendTBCD(nil, digits)
}

// ParsePLMN reads the three-octet form, and returns "" if it is malformed.
func ParsePLMN(b []byte) PLMN {
	if len(b) < 3 {
		return ""
	}
	digits := []byte{b[0] & 15, b[0] >> 4, b[1] & 15, b[2] & 15, b[2] >> 4, b[1] >> 4}
	if digits[5] == 15 {
		digits = digits[:5]
	}
	for i, digit := range digits {
		if digit > 9 {
			return ""
		}
		digits[i] += '0'
	}
	return PLMN(digits)
}

// AppendTBCD packs digits two to an octet, the first in the low half.
func AppendTBCD[Text ~string](b []byte, digits Text) []byte {
	for i := 0; i < len(digits); i += 2 {
		high := byte(15)
		if i+1 < len(digits) {
			high = digits[i+1] & 15
		}
		b = append(b, high<<4|digits[i]&15)
	}
	return b
}

// ParseTBCD unpacks up to 16 digits, and returns "" if b holds anything else.
func ParseTBCD(b []byte) string {
	var digits [16]byte
	count, ended := 0, false
	for i := range 2 * len(b) {
		switch digit := b[i/2] >> (i % 2 * 4) & 15; {
		case digit == 15:
			ended = true
		case digit > 9 || ended || count == len(digits):
			return ""
		default:
			digits[count] = '0' + digit
			count++
		}
	}
	return string(digits[:count])
}

// APN is an access point's network identifier, in lower case.
type APN string

// NormalAPN folds the spellings of one APN together: it lowers the case and
// drops an operator identifier such as .mnc001.mcc001.gprs.
func NormalAPN(name string) APN {
	name = strings.ToLower(name)
	if at := strings.LastIndex(name, ".mnc"); at > 0 && operatorSuffix.MatchString(name[at:]) {
		name = strings.TrimSuffix(name[:at], ".apn.epc")
	}
	return APN(name)
}

var (
	operatorSuffix = regexp.MustCompile(`^\.mnc\d{2,3}\.mcc\d{3}\.(gprs|3gppnetwork\.org)$`)
	apnName        = regexp.MustCompile(`^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$`)
)

// UnmarshalText reads an APN in any spelling.
func (a *APN) UnmarshalText(text []byte) error {
	if *a = NormalAPN(string(text)); len(*a) > 100 || !apnName.MatchString(string(*a)) {
		return fmt.Errorf("%q is not an APN: use letters, digits, hyphens and dots", text)
	}
	return nil
}
