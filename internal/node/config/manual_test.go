package config

import (
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

func TestTheManualsFileLoadsAndHasEveryKey(t *testing.T) {
	text, _ := os.ReadFile("../../../docs/tollgate.yaml")
	if _, err := Parse("tollgate.yaml", text); err != nil {
		t.Fatal(err)
	}
	requireKeysIn(t, text, reflect.TypeFor[Config]())
}

// requireKeysIn looks in a text for the keys of a section, and of all the sections below it.
func requireKeysIn(t *testing.T, text []byte, section reflect.Type) {
	for section.Kind() == reflect.Pointer || section.Kind() == reflect.Slice {
		section = section.Elem()
	}
	if section.Kind() != reflect.Struct {
		return
	}

	for field := range section.Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("key"), ",")
		if key == "" {
			continue
		}
		if !regexp.MustCompile(`\b` + key + `:`).Match(text) {
			t.Errorf("%s.%s is not in the manual", section.Name(), key)
		}
		if field.Type != reflect.SliceOf(section) { // a group's members are as the group is
			requireKeysIn(t, text, field.Type)
		}
	}
}
