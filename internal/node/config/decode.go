package config

import (
	"cmp"
	"encoding"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// decoder fills the tagged structs from YAML. It reads scalars as they were
// typed, so that an IMSI keeps its leading zeros, and remembers each key's line.
type decoder struct {
	file    string
	lines   map[string]int
	rows    map[string]string // the file and line of each item that has come from a CSV file
	anchors map[string]ast.Node
	visits  int
}

// maxVisits bounds what aliases can multiply a file into.
const maxVisits = 1 << 24

func (d *decoder) errorf(path, format string, args ...any) error {
	at := path
	for d.lines[at] == 0 && at != "" {
		if row, listed := d.rows[at]; listed {
			return fmt.Errorf("%s: %s", row, fmt.Sprintf(format, args...))
		}
		at = at[:max(0, strings.LastIndexAny(at, ".["))]
	}
	return fmt.Errorf("%s:%d: %s: %s", d.file, max(1, d.lines[at]), cmp.Or(path, "the file"), fmt.Sprintf(format, args...))
}

// resolve follows anchors, aliases and tags. It returns nil for an empty value.
func (d *decoder) resolve(node ast.Node, path string) (ast.Node, error) {
	for ; d.visits < maxVisits; d.visits++ {
		switch n := node.(type) {
		case *ast.AnchorNode:
			node, d.anchors[n.Name.GetToken().Value] = n.Value, n.Value
		case *ast.AliasNode:
			if node = d.anchors[n.Value.GetToken().Value]; node == nil {
				return nil, d.errorf(path, "the anchor %s is not defined above", n.Value)
			}
		case *ast.TagNode:
			node = n.Value
		case *ast.NullNode, *ast.CommentGroupNode:
			return nil, nil
		default:
			d.visits++
			return node, nil
		}
	}
	return nil, d.errorf(path, "the file is too large, or an alias refers to itself")
}

func isScalar(value reflect.Value) bool {
	fromText := reflect.PointerTo(value.Type()).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
	return fromText || value.Kind() != reflect.Struct && value.Kind() != reflect.Slice && value.Kind() != reflect.Pointer
}

func (d *decoder) decode(node ast.Node, value reflect.Value, tag reflect.StructTag, path string) error {
	node, err := d.resolve(node, path)
	if err != nil {
		return err
	}
	if value.Kind() == reflect.Pointer {
		value.Set(reflect.New(value.Type().Elem()))
		value = value.Elem()
	}
	switch scalar, typed := node.(ast.ScalarNode); {
	case value.Kind() == reflect.Slice:
		return d.decodeList(node, value, tag, path)
	case !isScalar(value):
		return d.decodeSection(node, value, path)
	case !typed:
		return d.errorf(path, "write a single value here")
	default:
		text := scalar.GetToken().Value
		if block, isBlock := scalar.(*ast.LiteralNode); isBlock {
			text = block.Value.Value
		}
		if err := setScalar(value, tag, strings.TrimSpace(text)); err != nil {
			return d.errorf(path, "%v", err)
		}
	}
	return nil
}

func (d *decoder) decodeList(node ast.Node, value reflect.Value, tag reflect.StructTag, path string) error {
	if name, named := node.(*ast.StringNode); named && tag.Get("csv") != "" && slices.Contains([]string{".csv", ".tsv", ".txt"}, strings.ToLower(filepath.Ext(name.Value))) {
		return d.decodeSheet(name.Value, value, tag, path)
	}
	var items []ast.Node
	if list, isList := node.(*ast.SequenceNode); isList {
		items = list.Values
	} else if node != nil {
		items = []ast.Node{node}
	}
	if most, err := strconv.Atoi(tag.Get("max")); err == nil && len(items) > most {
		return d.errorf(path, "list at most %d", most)
	}
	value.Set(reflect.MakeSlice(value.Type(), len(items), len(items)))
	for i, item := range items {
		itemPath := fmt.Sprintf("%s[%d]", path, i)
		d.lines[itemPath] = item.GetToken().Position.Line
		if err := d.decode(item, value.Index(i), tag, itemPath); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) decodeSection(node ast.Node, section reflect.Value, path string) error {
	var entries []*ast.MappingValueNode
	if mapping, isMapping := node.(*ast.MappingNode); isMapping {
		entries = mapping.Values
	} else if node != nil {
		return d.errorf(path, "write keys and values here, indented under it")
	}
	setDefaults(section)
	keys := keysOf(section.Type())
	for _, entry := range entries {
		key := entry.Key.GetToken().Value
		d.lines[join(path, key)] = entry.Key.GetToken().Position.Line
		i := slices.Index(keys, key)
		if i < 0 {
			return d.errorf(join(path, key), "unknown key: %s", suggest(key, keys))
		}
		if err := d.decode(entry.Value, section.Field(i), section.Type().Field(i).Tag, join(path, key)); err != nil {
			return err
		}
	}
	for i, key := range keys {
		field := section.Field(i)
		empty := d.lines[join(path, key)] == 0 || field.Kind() == reflect.Slice && field.Len() == 0
		if empty && isRequired(section.Type().Field(i).Tag) {
			return d.errorf(path, "%s is missing: add it", key)
		}
	}
	return nil
}

// keysOf returns the keys of a section's fields, in their order. Fields without one come last.
func keysOf(section reflect.Type) (keys []string) {
	for field := range section.Fields() {
		if key, _, _ := strings.Cut(field.Tag.Get("key"), ","); key != "" {
			keys = append(keys, key)
		}
	}
	return keys
}

func isRequired(tag reflect.StructTag) bool { return strings.HasSuffix(tag.Get("key"), ",required") }

func join(path, key string) string { return strings.TrimPrefix(path+"."+key, ".") }

func setDefaults(section reflect.Value) {
	for i := range section.NumField() {
		field, tag := section.Field(i), section.Type().Field(i).Tag
		if text, has := tag.Lookup("default"); has {
			if err := setScalar(field, tag, text); err != nil {
				panic(err)
			}
		} else if field.Kind() == reflect.Struct && !isScalar(field) {
			setDefaults(field)
		}
	}
}

// Default returns a section as it is when the file gives none of its keys.
func Default[Section any]() *Section {
	section := new(Section)
	setDefaults(reflect.ValueOf(section).Elem())
	return section
}
