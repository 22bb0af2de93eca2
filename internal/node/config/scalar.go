package config

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

func setScalar(value reflect.Value, tag reflect.StructTag, text string) error {
	if strings.ContainsRune(text, utf8.RuneError) {
		return errors.New("the value is in an encoding that cannot be known: save the file as UTF-8")
	}
	if choices, has := tag.Lookup("of"); has {
		if text = strings.ToLower(text); !slices.Contains(strings.Fields(choices), text) {
			return fmt.Errorf("%q is not one of: %s", text, strings.ReplaceAll(choices, " ", ", "))
		}
	}
	if err := parseScalar(value, text); err != nil || !value.CanUint() {
		return err
	}
	if least, err := strconv.ParseUint(tag.Get("min"), 10, 64); err == nil && value.Uint() < least {
		return fmt.Errorf("write at least %d", least)
	}
	if most, err := strconv.ParseUint(tag.Get("max"), 10, 64); err == nil && value.Uint() > most {
		return fmt.Errorf("write at most %d", most)
	}
	return nil
}

func parseScalar(value reflect.Value, text string) (err error) {
	switch target := value.Addr().Interface().(type) {
	case *netip.Addr:
		if *target, err = netip.ParseAddr(text); err != nil || target.Is4In6() || target.Zone() != "" {
			return fmt.Errorf("%q is not an IP address: write it like 192.0.2.1 or 2001:db8::1", text)
		}
	case *netip.Prefix:
		return parseNetwork(target, text)
	case *time.Duration:
		if *target, err = time.ParseDuration(text); err != nil || *target < time.Millisecond {
			return fmt.Errorf("%q is not a duration: write it like 500ms, 5s or 1h", text)
		}
	case *bool:
		var known bool
		if *target, known = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}[strings.ToLower(text)]; !known {
			return fmt.Errorf("%q is neither true nor false", text)
		}
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(text))
	default:
		return parseBasic(value, text)
	}
	return nil
}

func parseBasic(value reflect.Value, text string) error {
	if value.Kind() == reflect.String {
		if value.SetString(text); text == "" {
			return errors.New("it is empty: write a value, or leave the key out")
		}
		return nil
	}
	number, err := strconv.ParseUint(text, 10, value.Type().Bits())
	if err != nil {
		return fmt.Errorf("%q is not a whole number from 0 to %d", text, uint64(math.MaxUint64)>>(64-value.Type().Bits()))
	}
	value.SetUint(number)
	return nil
}

func parseNetwork(network *netip.Prefix, text string) (err error) {
	full := text
	if address, err := netip.ParseAddr(text); err == nil {
		full = netip.PrefixFrom(address, address.BitLen()).String()
	}
	if *network, err = netip.ParsePrefix(full); err != nil || network.Addr().Is4In6() {
		return fmt.Errorf("%q is not a network: write it like 10.45.0.0/16 or 2001:db8::/48", text)
	}
	if *network != network.Masked() {
		return fmt.Errorf("%s has host bits set: write %s", text, network.Masked())
	}
	return nil
}
