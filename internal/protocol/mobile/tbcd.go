package mobile

// TBCD packs digits two to an octet, the first in the low half. A filler takes the place of a missing last digit.
const tbcdFiller = 0x0f

// maxTBCDDigits is enough for the longest identity, an IMEISV.
const maxTBCDDigits = 16

func lowNibble(octet byte) byte  { return octet & 0x0f }
func highNibble(octet byte) byte { return octet >> 4 }

// AppendTBCD packs digits.
func AppendTBCD[Text ~string](b []byte, digits Text) []byte {
	for i := 0; i < len(digits); i += 2 {
		second := byte(tbcdFiller)
		if i+1 < len(digits) {
			second = lowNibble(digits[i+1])
		}
		b = append(b, second<<4|lowNibble(digits[i]))
	}
	return b
}

// ParseTBCD unpacks up to 16 digits that only fillers follow, and returns "" if b holds anything else.
func ParseTBCD(b []byte) string {
	var digits [maxTBCDDigits]byte
	count := 0
	ended := false
	for i := range 2 * len(b) {
		digit := lowNibble(b[i/2])
		if i%2 == 1 {
			digit = highNibble(b[i/2])
		}

		switch {
		case digit == tbcdFiller:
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
