package config

import (
	"fmt"
	"log/slog"
	"reflect"
	"strings"

	"github.com/goccy/go-yaml"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// hidden stands for a secret.
const hidden = "(hidden)"

// Show returns the effective values as YAML or as JSON, with the secrets hidden.
func (c *Config) Show(asJSON bool) ([]byte, error) {
	format := yaml.IndentSequence(true)
	if asJSON {
		format = yaml.JSON()
	}
	return yaml.MarshalWithOptions(showValue(reflect.ValueOf(c)), format)
}

// showValue returns a value as the YAML encoder is to see it, or nil if it is to be left out.
func showValue(value reflect.Value) any {
	switch {
	case value.Kind() == reflect.Pointer:
		return showValue(value.Elem())
	case value.Kind() == reflect.Slice:
		return showList(value)
	case isScalar(value):
		return showScalar(value)
	default:
		return showSection(value)
	}
}

func showSection(section reflect.Value) yaml.MapSlice {
	entries := yaml.MapSlice{}
	for i, key := range keysOf(section.Type()) {
		field := section.Field(i)
		if isUnset(field, section.Type().Field(i).Tag) {
			continue
		}
		if shown := showValue(field); shown != nil {
			entries = append(entries, yaml.MapItem{Key: key, Value: shown})
		}
	}
	return entries
}

// isUnset reports whether a field is zero because its key was left out, rather than because zero is its value.
func isUnset(field reflect.Value, tag reflect.StructTag) bool {
	_, hasDefault := tag.Lookup("default")
	alwaysSet := hasDefault || isRequired(tag) || field.Kind() == reflect.Bool
	return field.IsZero() && !alwaysSet
}

func showList(list reflect.Value) any {
	items := []any{}
	for i := range list.Len() {
		item := list.Index(i)
		if host, ok := item.Interface().(diameter.Host); ok && isBuiltIn(host) {
			return nil // a built-in server is chosen by leaving the list out
		}
		items = append(items, showValue(item))
	}
	return items
}

func showScalar(value reflect.Value) any {
	switch v := value.Interface().(type) {
	case Secret, Password:
		return hidden
	case flow.Filter:
		return v.ConfigString()
	case Parameter:
		return v.Name
	case slog.Level:
		return strings.ToLower(v.String())
	case fmt.Stringer:
		return v.String()
	}

	switch {
	case value.CanUint():
		return value.Uint()
	case value.Kind() == reflect.Bool:
		return value.Bool()
	}
	return value.String()
}
