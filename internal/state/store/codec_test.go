package store

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"pgregory.net/rapid"
)

type term string

func (term) Recurs() {}

type part struct {
	Small  uint8   `cbor:"1,keyasint,omitzero"`
	Medium uint16  `cbor:"2,keyasint,omitzero"`
	Flags  [2]bool `cbor:"3,keyasint,omitzero"`
}

type whole struct {
	Yes     bool          `cbor:"1,keyasint,omitzero"`
	Number  uint64        `cbor:"2,keyasint,omitzero"`
	Signed  time.Duration `cbor:"3,keyasint,omitzero"`
	Ratio   float64       `cbor:"4,keyasint,omitzero"`
	Text    string        `cbor:"5,keyasint,omitzero"`
	Name    term          `cbor:"6,keyasint,omitzero"`
	Octets  []byte        `cbor:"7,keyasint,omitzero"`
	Address netip.Addr    `cbor:"8,keyasint,omitzero"`
	Prefix  netip.Prefix  `cbor:"9,keyasint,omitzero"`
	When    time.Time     `cbor:"10,keyasint,omitzero"`
	Count   *uint32       `cbor:"11,keyasint,omitzero"`
	Part    part          `cbor:"12,keyasint,omitzero"`
	Parts   []*part       `cbor:"13,keyasint,omitzero"`
	Names   []term        `cbor:"14,keyasint,omitzero"`
	Words   [3]uint32     `cbor:"15,keyasint,omitzero"`
}

type later struct {
	Number uint64   `cbor:"2,keyasint,omitzero"`
	Parts  [][]part `cbor:"200,keyasint,omitzero"`
}

var wholes = rapid.Custom(func(t *rapid.T) whole {
	address, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "address")[:rapid.SampledFrom([]int{0, 4, 16}).Draw(t, "size")])
	return whole{
		Yes: rapid.Bool().Draw(t, "yes"), Number: rapid.Uint64().Draw(t, "number"), Signed: time.Duration(rapid.Int64().Draw(t, "signed")),
		Ratio: float64(rapid.Int32().Draw(t, "ratio")) / 8, Text: string(rapid.SliceOf(rapid.Byte()).Draw(t, "text")), Name: term(rapid.String().Draw(t, "name")),
		Octets: rapid.SampledFrom([][]byte{nil, {}, make([]byte, 300)}).Draw(t, "octets"), Address: address, Prefix: netip.PrefixFrom(address, min(address.BitLen(), 24)),
		When: time.Unix(rapid.Int64Range(1, 1<<33).Draw(t, "when"), 0).UTC(), Count: rapid.Ptr(rapid.Uint32(), true).Draw(t, "count"),
		Part: rapid.Make[part]().Draw(t, "part"), Parts: rapid.SliceOf(rapid.Ptr(rapid.Make[part](), true)).Draw(t, "parts"),
		Names: rapid.SampledFrom([][]term{nil, {}, {"a", ""}}).Draw(t, "names"), Words: rapid.Make[[3]uint32]().Draw(t, "words"),
	}
})

func TestRecordsAreTheCBORThatALibraryWrites(t *testing.T) {
	library, _ := cbor.EncOptions{String: cbor.StringToByteString}.EncMode()
	rapid.Check(t, func(t *rapid.T) {
		record, read := wholes.Draw(t, "record"), whole{}
		theirs, _ := library.Marshal(&record)
		if ours := Encode(&record); !bytes.Equal(ours[1:], theirs) {
			t.Fatalf("ours   %x\ntheirs %x", ours[1:], theirs)
		} else if err := Decode(ours, nil, &read); err != nil || !reflect.DeepEqual(read, record) {
			t.Fatalf("read back %+v: %v", read, err)
		}
	})
}

func TestFieldsOfAnotherReleaseAreSkipped(t *testing.T) {
	var read whole
	if err := Decode(Encode(&later{7, [][]part{{{Small: 1}}, {}}}), nil, &read); err != nil || !reflect.DeepEqual(read, whole{Number: 7}) {
		t.Errorf("read %+v: %v", read, err)
	}
}

func TestTermsKeepTheirNumbers(t *testing.T) {
	disk := new(Memory)
	first, second := &Interned{Store: disk}, &Interned{Store: disk}
	_ = first.Intern("ocs.example")
	record, read := whole{Name: "ocs.example", Names: []term{"other"}}, whole{}
	value := Append(nil, &first.StringTable, &record)
	_ = second.Intern("new.example", "ocs.example")
	if err := Decode(value, &second.StringTable, &read); err != nil || !reflect.DeepEqual(read, record) || bytes.Contains(value, []byte("ocs")) {
		t.Errorf("%q reads as %+v: %v", value, read, err)
	}
	if Decode(value, nil, new(whole)) == nil {
		t.Error("a term was read without its glossary")
	}
	if allocations := testing.AllocsPerRun(10, func() { value = Append(value[:0], &first.StringTable, &record) }); allocations != 0 {
		t.Errorf("encoding allocates %v times", allocations)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(Encode(new(wholes.Example(1))))
	f.Fuzz(func(t *testing.T, value []byte) {
		var first, second whole
		if Decode(value, nil, &first) == nil && Decode(Encode(&first), nil, &second) != nil {
			t.Errorf("%+v was read, and cannot be stored", first)
		}
	})
}
