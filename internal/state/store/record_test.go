package store

import (
	"bytes"
	"reflect"
	"testing"
)

type host string

func (host) Internable() {}

type sample struct {
	Text  string `cbor:"1,keyasint,omitzero"`
	Hosts []host `cbor:"2,keyasint,omitzero"`
}

func putSample(key []byte, text string) Write {
	return Write{Key: key, Value: Encode(&sample{Text: text})}
}

func TestGetTakesOnlyTheExactKey(t *testing.T) {
	s := new(Memory)
	_ = s.Commit([]Write{putSample(Meta.Key(0, "name"), "short"), putSample(Meta.Key(0, "name2"), "long")})
	for name, want := range map[string]string{"name": "short", "name2": "long", "nam": ""} {
		if got, err := LoadMeta[sample](s, name); err != nil || got.Text != want {
			t.Errorf("%s is %q (%v), want %q", name, got.Text, err, want)
		}
	}
}

func TestTheEndOfAPrefix(t *testing.T) {
	for prefix, want := range map[string]string{"g\x00": "g\x01", "g\xff": "h", "\xff\xff": "", "": ""} {
		if got := PrefixEnd([]byte(prefix)); string(got) != want {
			t.Errorf("%q ends at %q, want %q", prefix, got, want)
		}
	}
}

func TestDecodeHeadChecksTheVersion(t *testing.T) {
	value := Encode(&sample{Text: "head", Hosts: []host{"tail"}})
	var read sample
	if err := DecodeHead(value, nil, &read, 2); err != nil || !reflect.DeepEqual(read, sample{Text: "head"}) {
		t.Errorf("read %+v: %v", read, err)
	}

	value[0]++
	if DecodeHead(value, nil, new(sample), 2) == nil {
		t.Error("a newer format was read")
	}
}

func TestInternedStringsKeepTheirNumbers(t *testing.T) {
	disk := new(Memory)
	first := &Interned{Store: disk}
	_ = first.Intern("ocs.example")
	record := sample{Hosts: []host{"ocs.example", "other"}}
	value := Append(nil, &first.StringTable, &record)
	if bytes.Contains(value, []byte("ocs")) {
		t.Errorf("%q holds the string in full", value)
	}
	_ = disk.Commit([]Write{{Key: Meta.Key(0, "record"), Value: value}})

	second := &Interned{Store: disk}
	_ = second.Intern("new.example", "ocs.example")
	if read, err := LoadMeta[sample](second, "record"); err != nil || !reflect.DeepEqual(read, record) {
		t.Errorf("%q reads as %+v: %v", value, read, err)
	}
	if Decode(value, nil, new(sample)) == nil {
		t.Error("an interned string was read without its table")
	}

	encode := func() { value = Append(value[:0], &first.StringTable, &record) }
	if allocations := testing.AllocsPerRun(10, encode); allocations != 0 {
		t.Errorf("encoding allocates %v times", allocations)
	}
}

func TestAStringIsNotInternedUntilTheTableIsStored(t *testing.T) {
	s := &Interned{Store: &failingStore{failAt: 1}}
	if s.Intern("ocs.example") == nil {
		t.Fatal("the failure went unnoticed")
	}
	value := Append(nil, &s.StringTable, &sample{Hosts: []host{"ocs.example"}})
	if !bytes.Contains(value, []byte("ocs.example")) {
		t.Errorf("%q uses a number that is not stored", value)
	}
}

func TestTheKeyOfTheStringTable(t *testing.T) {
	if !IsStringTable([]byte("m\x00glossary")) || IsStringTable([]byte("m\x00glossary2")) {
		t.Error("the key has changed")
	}
}
