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

// MEI identifies a UE: an IMEI of 15 digits or an IMEISV of 16.
type MEI string

// TEID is a GTP tunnel endpoint identifier.
type TEID uint32

// EBI identifies one of a UE's bearers.
type EBI uint8

// RatingGroup names the traffic that shares one price.
type RatingGroup uint32

// Digits reports whether text is between shortest and longest decimal digits.
func Digits(text string, shortest, longest int) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return len(text) >= shortest && len(text) <= longest
}

// An IMSI is an MCC, an MNC and at least one more digit (TS 23.003, 2.2).
const (
	minIMSIDigits = 6
	maxIMSIDigits = 15
)

// Valid reports whether the IMSI is well formed.
func (i IMSI) Valid() bool { return Digits(string(i), minIMSIDigits, maxIMSIDigits) }

// IMSIOf returns the IMSI in any form of a user's identity: an IMSI, or an NAI that holds one, with or without the
// digit that names the EAP method (TS 23.003, 19.3). It returns "" for anything else.
func IMSIOf(identity string) IMSI {
	if IMSI(identity).Valid() {
		return IMSI(identity)
	}

	user, realm, _ := strings.Cut(strings.ToLower(identity), "@")
	if hasEAPDigit(user, realm) {
		user = user[1:]
	}
	if !IMSI(user).Valid() {
		return ""
	}
	return IMSI(user)
}

// hasEAPDigit reports whether an NAI's user name has a digit before the IMSI. That shows by its length or, with a
// shorter IMSI, by its not beginning with the realm's MCC.
func hasEAPDigit(user, realm string) bool {
	if len(user) == 1+maxIMSIDigits {
		return true
	}
	if !strings.HasPrefix(realm, "nai.epc.") || len(user) <= 1+mccDigits {
		return false
	}
	return !strings.Contains(realm, ".mcc"+user[:mccDigits])
}

// UnmarshalText reads a whole IMSI.
func (i *IMSI) UnmarshalText(text []byte) error {
	if err := i.UnmarshalPrefix(text); err != nil {
		return err
	}
	if !i.Valid() {
		return fmt.Errorf("%s is too short for an IMSI: write all its digits, with the leading zeros", text)
	}
	return nil
}

var scientificNotation = regexp.MustCompile(`^\d([.,]\d+)?[eE]\+?\d+$`)

// UnmarshalPrefix is UnmarshalText for any number of an IMSI's first digits.
func (i *IMSI) UnmarshalPrefix(text []byte) error {
	if scientificNotation.Match(text) {
		return fmt.Errorf("%s is an IMSI that a spreadsheet has turned into a number, and its digits are lost: "+
			"format the column as text, and enter it again", text)
	}
	if !Digits(string(text), 1, maxIMSIDigits) {
		return fmt.Errorf("%q is not an IMSI: write up to 15 digits", text)
	}
	*i = IMSI(text)
	return nil
}
