function [value, at] = unpack(bytes, at)
%UNPACK Decode the MessagePack value at BYTES(AT), and return the index after it.
%   Maps become structs, lists of numbers become rows, and other lists become cell arrays.
%   Numbers become doubles, except 64-bit integers, which a double would round.

code = double(bytes(at));
at = at + 1;
types = {'single', 'double', 'uint8', 'uint16', 'uint32', 'uint64', ...
    'int8', 'int16', 'int32', 'int64'};
sizes = [4, 8, 1, 2, 4, 8, 1, 2, 4, 8];
if code < 128
    value = code;
elseif code >= 224
    value = code - 256;
elseif code >= 202 && code <= 211
    last = at + sizes(code - 201) - 1;
    value = typecast(bytes(last:-1:at), types{code - 201});
    if code ~= 207 && code ~= 211, value = double(value); end
    at = last + 1;
elseif code == 192
    value = [];
elseif code == 194 || code == 195
    value = code == 195;
else
    [kind, count, at] = container(bytes, code, at);
    switch kind
        case 'text'
            value = char(bytes(at:at + count - 1));
            at = at + count;
        case 'map'
            value = struct();
            for k = 1:count
                [key, at] = unpack(bytes, at);
                [item, at] = unpack(bytes, at);
                value.(key) = item;
            end
        case 'list'
            value = cell(1, count);
            for k = 1:count
                [value{k}, at] = unpack(bytes, at);
            end
            if all(cellfun('isclass', value, 'double') & cellfun('prodofsize', value) == 1)
                value = [value{:}];
            end
    end
end
end

function [kind, count, at] = container(bytes, code, at)
if code < 144
    kind = 'map'; count = code - 128;
elseif code < 160
    kind = 'list'; count = code - 144;
elseif code < 192
    kind = 'text'; count = code - 160;
elseif code >= 217
    kinds = {'text', 'text', 'text', 'list', 'list', 'map', 'map'};
    widths = [1, 2, 4, 2, 4, 2, 4];
    kind = kinds{code - 216};
    count = polyval(double(bytes(at:at + widths(code - 216) - 1)), 256);
    at = at + widths(code - 216);
else
    error('c2nlos:message', 'A message holds the unknown type %d. Update these functions.', code);
end
end
