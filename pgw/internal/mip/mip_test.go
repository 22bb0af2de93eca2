package mip

import (
	"net/netip"
	"testing"
)

func FuzzParse(f *testing.F) {
	header := []byte{noNextHeader, 4, bindingUpdate, 11: 9, 12: identifier, 3, subtypeNAI, 'a', 'b', padN, 2, 21: authentication, 17, subtypeHomeAgent, 39: 0}
	f.Add(append([]byte{0x60, 6: mobilityHeader, 39: 0}, header...))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		update, ok := Parse(datagram, netip.MustParseAddr("192.0.2.2"))
		if update.Authentic("a key that it cannot know") {
			t.Fatal("taken as authentic")
		}
		if answer := update.Acknowledge("key", Accepted, update.Lifetime, netip.MustParseAddr("10.45.0.1")); ok && (int(answer[ipv6Size+1])+1)*8 != len(answer)-ipv6Size {
			t.Fatalf("the answer %x has the wrong length", answer)
		}
	})
}
