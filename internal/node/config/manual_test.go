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
	var visit func(reflect.Type)
	visit = func(kind reflect.Type) {
		if kind.Kind() == reflect.Pointer || kind.Kind() == reflect.Slice {
			visit(kind.Elem())
		}
		for i := 0; kind.Kind() == reflect.Struct && i < kind.NumField(); i++ {
			if key, _, _ := strings.Cut(kind.Field(i).Tag.Get("key"), ","); key != "" {
				if visit(kind.Field(i).Type); !regexp.MustCompile(`\b` + key + `:`).Match(text) {
					t.Errorf("%s.%s is not in the manual", kind.Name(), key)
				}
			}
		}
	}
	visit(reflect.TypeFor[Config]())
}
