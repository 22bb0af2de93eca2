package codec

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

// libraryModes prepares the library to do the same work as this package. Byte strings spare it the check for UTF-8,
// and it is asked neither to sort keys nor to look for repeated ones.
func libraryModes(tb testing.TB) (cbor.UserBufferEncMode, cbor.DecMode) {
	tb.Helper()
	encoding, err := cbor.EncOptions{String: cbor.StringToByteString}.UserBufferEncMode()
	if err != nil {
		tb.Fatal(err)
	}
	decoding, err := cbor.DecOptions{ByteStringToString: cbor.ByteStringToStringAllowed}.DecMode()
	if err != nil {
		tb.Fatal(err)
	}
	return encoding, decoding
}

func TestBothSidesOfTheBenchmarkDoTheSameWork(t *testing.T) {
	encoding, decoding := libraryModes(t)
	record := typicalSession()
	ours := encode(record)
	if theirs, err := encoding.Marshal(record); err != nil || !bytes.Equal(ours, theirs) {
		t.Errorf("ours   %x\ntheirs %x: %v", ours, theirs, err)
	}

	var byUs, byThem session
	if err := Decode(ours, noStrings, &byUs); err != nil || !reflect.DeepEqual(&byUs, record) {
		t.Errorf("we read %+v: %v", byUs, err)
	}
	if err := decoding.Unmarshal(ours, &byThem); err != nil || !reflect.DeepEqual(&byThem, record) {
		t.Errorf("the library read %+v: %v", byThem, err)
	}
}

func BenchmarkEncode(b *testing.B) {
	record := typicalSession()

	b.Run("codec", func(b *testing.B) {
		var buffer []byte
		b.ReportAllocs()
		for b.Loop() {
			buffer = Append(buffer[:0], noStrings, record)
		}
		b.ReportMetric(float64(len(buffer)), "octets")
	})
	b.Run("fxamacker", func(b *testing.B) {
		encoding, _ := libraryModes(b)
		var buffer bytes.Buffer
		b.ReportAllocs()
		for b.Loop() {
			buffer.Reset()
			if err := encoding.MarshalToBuffer(record, &buffer); err != nil {
				b.Fatal(err)
			}
		}
		b.ReportMetric(float64(buffer.Len()), "octets")
	})
}

func BenchmarkDecode(b *testing.B) {
	stored := encode(typicalSession())

	b.Run("codec", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if err := Decode(stored, noStrings, new(session)); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("fxamacker", func(b *testing.B) {
		_, decoding := libraryModes(b)
		b.ReportAllocs()
		for b.Loop() {
			if err := decoding.Unmarshal(stored, new(session)); err != nil {
				b.Fatal(err)
			}
		}
	})
}
