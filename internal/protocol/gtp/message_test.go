package gtp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func fromHex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func expectOctets(t *testing.T, got []byte, want string) {
	t.Helper()
	if !bytes.Equal(got, fromHex(want)) {
		t.Errorf("got  %x\nwant %x", got, fromHex(want))
	}
}

func TestAnEchoHasNoTEID(t *testing.T) {
	expectOctets(t, Echo(EchoRequest, 0x010203, 7), "40 01 0009 010203 00  03 0001 00 07")
}

func TestARejectionNamesTheOffendingIE(t *testing.T) {
	request := Header{Type: CreateSessionRequest, Sequence: 5}
	rejection := Rejection{Cause: ConditionalIEMissing, OffendingIE: FTEID.Instance(2)}
	expectOctets(t, rejection.Response(request, 9), "48 21 0012 00000009 000005 00  02 0006 00 6700 57000002")

	rejection = Rejection{Cause: NoResources}
	expectOctets(t, rejection.Response(request, 9), "48 21 000e 00000009 000005 00  02 0002 00 4900")
}

func TestFraming(t *testing.T) {
	request := sampleRequest()
	whole := request.Request(1, 1)
	for _, b := range [][]byte{whole[:len(whole)-1], append(bytes.Clone(whole), 0)} {
		var rejection *Rejection
		if _, err := Parse(b); !errors.As(err, &rejection) || rejection.Cause != InvalidLength {
			t.Errorf("%d of %d octets: %v", len(b), len(whole), err)
		}
	}
	for flags, want := range map[byte]error{0x32: ErrUnreadable, 0x68: ErrNewerVersion} {
		if _, err := Parse(append([]byte{flags}, whole[1:]...)); !errors.Is(err, want) {
			t.Errorf("flags %#x: %v", flags, err)
		}
	}
	for size := range 12 {
		if _, err := Parse(whole[:size]); !errors.Is(err, ErrUnreadable) {
			t.Errorf("a header of %d octets: %v", size, err)
		}
	}
}

func TestAPiggybackedMessageIsLeftOut(t *testing.T) {
	m, err := Parse(fromHex("58 21 000d 00000009 000005 00  03 0001 00 07" + "48 5f 0008 00000009 000006 00"))
	if want := (Header{Type: CreateSessionResponse, TEID: 9, Sequence: 5}); err != nil || m.Header != want {
		t.Errorf("the header is %+v: %v", m.Header, err)
	}
	expectOctets(t, m.IEs, "03 0001 00 07")
}

func TestAnIEThatOverrunsIsTheOffender(t *testing.T) {
	m, err := Parse(fromHex("48 20 0012 00000000 000005 00  03 0001 00 07  57 0009 01 86"))
	var rejection *Rejection
	if !errors.As(err, &rejection) || *rejection != (Rejection{Cause: InvalidLength, OffendingIE: FTEID.Instance(1)}) {
		t.Errorf("Parse returned %v", err)
	}
	if counter, _ := m.IEs.Octet(Recovery); counter != 7 || m.IEs.Find(FTEID.Instance(1)) != nil {
		t.Errorf("the IEs do not read as far as the fault: %x", m.IEs)
	}
}

func TestFramingAllocatesNothing(t *testing.T) {
	request := sampleRequest()
	b := request.Request(1, 1)
	allocations := testing.AllocsPerRun(10, func() {
		message, _ := Parse(b)
		message.IEs.Find(BearerContext).Tunnel(FTEID.Instance(2))
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestOnlyCauses16To63Accept(t *testing.T) {
	for cause, want := range map[Cause]bool{0: false, 15: false, 16: true, 63: true, 64: false} {
		if cause.IsAcceptance() != want {
			t.Errorf("cause %d accepts: %t", cause, !want)
		}
	}
}

func TestNames(t *testing.T) {
	for _, test := range []struct{ got, want string }{
		{got: Type(65).Name(), want: "Modify Bearer Failure Indication"},
		{got: Type(250).Name(), want: "message 250"},
		{got: Cause(64).Name(), want: "64 context not found"},
		{got: Cause(250).Name(), want: "250"},
	} {
		if test.got != test.want {
			t.Errorf("got %q, want %q", test.got, test.want)
		}
	}
}

func TestEveryKeyIsAPermutation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key := rapid.Make[Key]().Draw(t, "key")
		key[1] |= 1
		key[3] |= 1
		number := rapid.Uint32().Draw(t, "number")
		if got := key.Decode(key.Encode(number)); got != number {
			t.Fatalf("it comes back as %d", got)
		}
	})

	for range 64 {
		if key := NewKey(); key[1]%2 == 0 || key[3]%2 == 0 {
			t.Fatalf("%x has an even multiplier", key)
		}
	}
}
