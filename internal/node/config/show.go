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
	if asJSON {
		return yaml.MarshalWithOptions(shown(reflect.ValueOf(c), ""), yaml.JSON())
	}
	return yaml.MarshalWithOptions(shown(reflect.ValueOf(c), ""), yaml.IndentSequence(true))
}

// shown returns a value as the encoder is to see it, or nil for one that is not set.
func shown(value reflect.Value, tag reflect.StructTag) any {
	_, hasDefault := tag.Lookup("default")
	switch {
	case value.IsZero() && !hasDefault && !isRequired(tag) && value.Kind() != reflect.Bool:
		return nil
	case value.Kind() == reflect.Pointer:
		return shown(value.Elem(), `default:""`)
	case value.Kind() == reflect.Slice:
		items := []any{}
		for i := range value.Len() {
			if host, isHost := value.Index(i).Interface().(diameter.Host); isHost && isBuiltIn(host) {
				return nil // which is said by leaving the list out
			}
			items = append(items, shown(value.Index(i), `default:""`))
		}
		return items
	case isScalar(value):
		return shownScalar(value)
	}
	section := yaml.MapSlice{}
	for i, key := range keysOf(value.Type()) {
		if inner := shown(value.Field(i), value.Type().Field(i).Tag); inner != nil {
			section = append(section, yaml.MapItem{Key: key, Value: inner})
		}
	}
	return section
}

func shownScalar(value reflect.Value) any {
	switch v := value.Interface().(type) {
	case Secret, Password:
		return hidden
	case flow.Filter:
		return v.Written()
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
