package gtp

import (
	"bytes"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// maxAPNSize is the most octets that an encoded APN has (TS 23.003, 9.1).
const maxAPNSize = 100

// parseAPN reads labels that each follow their length, and returns "" if they are malformed (TS 29.274, 8.6).
func parseAPN(value []byte) mobile.APN {
	if len(value) < 2 || len(value) > maxAPNSize {
		return ""
	}

	name := bytes.Clone(value)
	at := 0
	for at < len(value) {
		name[at] = '.'
		at += 1 + int(value[at])
	}
	if at != len(value) {
		return ""
	}
	return mobile.NormalAPN(string(name[1:]))
}

// APN appends an access point name.
func (b *Builder) APN(name mobile.APN) *Builder {
	return b.Group(APN, func() {
		for label := range strings.SplitSeq(string(name), ".") {
			b.buf = append(b.buf, byte(len(label)))
			b.buf = append(b.buf, label...)
		}
	})
}
